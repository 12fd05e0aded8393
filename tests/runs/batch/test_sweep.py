import csv

import psutil
import pytest
from processes import has_ended, simulators, start, wait_for

import brian_dendbal as db
from brian_dendbal.cli import main
from brian_dendbal.plots import median_interval


def sweep(out, schemes=("somatic", "analytic"), **changes):
    settings = dict(vary={"p": [0, 0.8]}, seeds=2, images=1000, test_images=50, jobs=1, progress=False)
    return db.sweep("bars", schemes, out=out, **settings | changes)


def table(folder):
    with (folder / "summary.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.thorough
def test_results_do_not_depend_on_the_number_of_workers(tmp_path):
    odd = tmp_path / 'it\'s "déjà" vu'
    sweep(tmp_path, jobs=1), sweep(odd, jobs=2)
    rows = table(odd)
    assert rows == table(tmp_path) and len(rows) == 8 and (odd / "summary.png").exists()
    alone = db.train("bars", "analytic", p=0.8, seed=1, images=1000, test_images=50, progress=False)
    assert [rows[-1][name] for name in ("scheme", "seed", "p", "loss")] == ["analytic", "1", "0.8", repr(alone.loss)]


@pytest.mark.thorough
def test_only_what_is_missing_is_done_and_changed_settings_are_not_done(tmp_path):
    first = sweep(tmp_path)
    stamps = {outcome.path: outcome.path.stat().st_mtime_ns for outcome in first[1:]}
    first[0].path.unlink()
    assert [outcome.loss for outcome in sweep(tmp_path)] == [outcome.loss for outcome in first]
    changed = sweep(tmp_path, eta_D=1e-4)
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    assert not {outcome.loss for outcome in changed} & {outcome.loss for outcome in first}
    assert len(table(tmp_path)) == 8


@pytest.mark.thorough
def test_a_failed_run_is_reported_and_the_others_finish(tmp_path, capsys):
    arguments = "sweep bars --scheme somatic --vary eta_W=1e-4,5 --vary rate=15Hz --scale 0.002 --jobs 1 --out"
    assert main([*arguments.split(), str(tmp_path)]) == 1
    good, bad = table(tmp_path)
    assert (good["status"], good["eta_W"], good["rate"], bad["status"]) == ("complete", "0.0001", "15.0", "failed")
    assert "diverged" in bad["error"] and "1 of 2 runs failed" in capsys.readouterr().err


def test_a_scheme_s_name_stays_text(tmp_path):
    [outcome] = sweep(tmp_path, db.SCHEMES["somatic"].variant('=cmd("../$x^")'), vary={}, seeds=1)
    assert outcome.path.parent == tmp_path and table(tmp_path)[0]["scheme"] == '\'=cmd("../$x^")'


def test_a_bad_point_stops_the_sweep_before_any_run(tmp_path):
    with pytest.raises(db.DendbalError, match="p must be"):
        sweep(tmp_path, vary={"p": [0, 2]})
    assert not list(tmp_path.iterdir())


@pytest.mark.thorough
def test_nothing_outlives_a_killed_sweep(tmp_path):
    process = start("sweep", "bars", "--seeds", 2, "--jobs", 2, "--scale", 10, "--out", tmp_path)
    wait_for(lambda: len(simulators(process)) == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    wait_for(lambda: all(map(has_ended, family)), seconds=20)
    process.communicate()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"partition": "a\n#SBATCH --x"}, "characters"),
        ({"time": "soon"}, "whole number"),
        ({"partion": "a"}, "partition"),
    ],
)
def test_bad_slurm_options_are_refused(options, message, tmp_path):
    with pytest.raises(db.DendbalError, match=message):
        sweep(tmp_path, slurm=options)


def test_the_bootstrap_interval_of_a_median():
    """For 101 ranks the exact 95% interval is about the 41st to the 61st."""
    assert median_interval(list(range(1, 102))) == pytest.approx((51, 41, 61), abs=1)
    assert median_interval([2.0]) == (2, 2, 2)


def test_a_wrong_start_stops_the_sweep_before_any_run(tmp_path):
    outside = db.SCHEMES["somatic"].variant("outside", feedforward=db.Rule("F : 1", bounds=(1, 2)))
    with pytest.raises(db.DendbalError, match="outside its bounds"):
        db.sweep("bars", ["somatic", outside], seeds=2, out=tmp_path)
    assert not list(tmp_path.glob("*.h5"))
