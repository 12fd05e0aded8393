"""Every script in models/, protocols/ and figures/ runs, at a tiny size, on public names alone."""

import ast
import csv
import dataclasses
import logging
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.io import savemat, wavfile

import brian_dendbal as db

ROOT = Path(__file__).parent.parent
HELPERS = ("experiment", "drawing", "reproduce")
# These measure correlations of spikes. After annealing within a few images, their networks would be silent.
SCALES = {"bars_ingredients": 0.003, "scenes_code": 0.01}
# One for each main figure of the paper, and one on own data. Even a tiny protocol takes long to compile.
MAIN_PROTOCOLS = ("balance", "stdp_timing", "mnist", "bars_correlation", "scenes_size", "scenes_time_step", "own_data")
WITHOUT_A_LOSS = ("correction", "brendel", "urbanczik_senn", "boerlin", "koren", "sailnet", "sacramento", "closed_loop")
pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive")


def scripts(folder, is_slow=lambda name: False):
    """A folder's scripts, each marked as slow or as thorough by its name."""
    found = []
    for path in sorted(ROOT.glob(f"{folder}/*.py")):
        if path.stem not in HELPERS:
            mark = pytest.mark.slow if is_slow(path.stem) else pytest.mark.thorough
            found.append(pytest.param(path, id=path.stem, marks=mark))
    return found


@pytest.fixture
def run_script(monkeypatch):
    def run(path, *arguments):
        monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        monkeypatch.setattr(logging.getLogger("brian_dendbal"), "handlers", [])
        monkeypatch.syspath_prepend(path.parent)
        sys.modules.pop("drawing", None)
        with plt.rc_context():
            return runpy.run_path(str(path), run_name="__main__")

    yield run
    plt.close("all")


@pytest.fixture(scope="module")
def made_up_data(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    (folder / "mnist").mkdir(), (folder / "scenes").mkdir()
    images, labels = (255 * (rng.random((200, 28, 28)) < 0.1)).astype(np.uint8), np.arange(200) % 10
    np.savez(folder / "mnist/mnist.npz", x_train=images, y_train=labels, x_test=images, y_test=labels)
    savemat(folder / "scenes/IMAGES.mat", {"IMAGES": rng.normal(0, 0.28, (160, 160, 2))})
    (folder / "speech").mkdir()
    wavfile.write(folder / "speech/noise.wav", 16_000, rng.normal(0, 0.1, 80_000).astype("f4"))
    return folder


@pytest.mark.parametrize("folder", ["models", "protocols", "figures", "benchmarks"])
def test_scripts_use_public_names_only(folder):
    public = {"db": db.__all__, "stdp": db.stdp.__all__, "plots": db.plots.__all__, "measures": db.measures.__all__}
    for path in ROOT.glob(f"{folder}/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("brian_dendbal"):
                assert node.module == "brian_dendbal" and {name.name for name in node.names} <= {*db.__all__}, path
            if isinstance(node, ast.Import):
                assert not any(name.name.startswith("brian_dendbal.") for name in node.names), path
            if isinstance(node, ast.Attribute):
                owner = getattr(node.value, "id", getattr(node.value, "attr", None))
                assert node.attr in public.get(owner, [node.attr]), (path, node.attr)
                assert not node.attr.startswith("_") or node.attr.endswith("__"), (path, node.attr)


@pytest.mark.parametrize("path", scripts("models", is_slow=lambda name: name == "visuomotor"))
def test_model(path, run_script, monkeypatch, made_up_data, tmp_path, request):
    monkeypatch.setenv("DENDBAL_DATA", str(made_up_data))
    if path.stem == "plain_brian":
        request.getfixturevalue("stock")
        (tmp_path / path.name).write_text(path.read_text().replace("20_000", "2000"))
        made = run_script(tmp_path / path.name)
        assert made["loss"] < 0.9 * made["pictures"].mean() and "brian_dendbal" not in path.read_text()
        return
    train = db.train
    short = {} if path.stem in ("own_rule", "inside_your_script") else {"scale": 0.003}
    monkeypatch.setattr(db, "train", lambda *arguments, **options: train(*arguments, **options | short))
    made = run_script(path)
    assert plt.get_fignums()
    if path.stem in WITHOUT_A_LOSS:  # test_published_models.py has their results.
        return
    run = made["run"]
    assert run.loss < 0.9 * run.loss_curve[0] and run.config.form == "windowed"
    if path.stem == "paper_schemes":  # The script's own strings are the library's.
        assert made["schemes"] == [dataclasses.replace(scheme, clustered=None) for scheme in db.SCHEMES.values()]
    if path.stem == "dale":
        assert run.F.min() == 0 == run.state["W_dendritic"].max()
    if path.stem == "adapting_neuron":
        assert made["shortest"] >= 4 - 1e-9
    if path.stem == "inside_your_script":
        assert 5 < made["spikes"]["coding"].num_spikes / 16 / 2 < 45 and made["spikes"]["readout"].count[:].all()


@pytest.mark.parametrize("path", scripts("protocols", is_slow=lambda name: name not in MAIN_PROTOCOLS))
def test_protocol(path, run_script, made_up_data, tmp_path):
    scale = SCALES.get(path.stem, 1e-4)
    tiny = ["--scale", scale, "--seeds", 1, "--points", 1, "--jobs", 1, "--data", made_up_data, "--runs", tmp_path]
    if path.stem.startswith("stdp"):
        tiny = ["--data-sets", "hayama2013", "--rivals", "pair"] if path.stem == "stdp_rules" else []
    run_script(path, "--tables", tmp_path / "tables", *tiny)
    tables = list((tmp_path / "tables").iterdir())
    assert tables
    for table in tables:  # The committed tables, from which the figures are drawn, have the same columns.
        new, committed = rows_of(table), rows_of(ROOT / "figures/data" / table.name)
        assert new[0] == committed[0] and len(new) > 1
        assert columns_with_nan(new) == set(), table.name


@pytest.mark.slow
def test_the_searched_family_holds_the_paper_s_two_rules(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "protocols")
    search = runpy.run_path(str(ROOT / "protocols/rule_search.py"))
    settings = dict(size=4, images=300, form="stepwise", progress=False)
    for rule, scheme in zip(search["PAPER"].values(), ("somatic", "simultaneous"), strict=True):
        member = db.train("bars", search["FAMILY"], **settings, **search["RATES"], **rule)
        own = db.train("bars", scheme, **settings)
        np.testing.assert_allclose([member.F, member.D.T], [own.F, own.D.T], rtol=0, atol=1e-9)
        np.testing.assert_allclose(member.W, own.W, rtol=0, atol=1e-9)


def rows_of(table):
    return list(csv.reader(table.read_text().splitlines()))


def columns_with_nan(rows):
    """A value that does not apply is an empty cell, so a NaN is a fault. A cell may hold several numbers."""
    cells = [pair for row in rows[1:] for pair in zip(rows[0], row, strict=True)]
    return {name for name, cell in cells if re.search(r"(?i)\bnan\b|^-?inf$", cell)}


def test_no_committed_table_holds_a_nan():
    assert columns_with_nan([["a", "b", "c", "d"], ["nan", "1 NaN", "", "-inf"]]) == {"a", "b", "d"}
    for table in ROOT.glob("figures/**/*.csv"):
        assert columns_with_nan(rows_of(table)) == set(), table.name


@pytest.mark.parametrize("path", scripts("figures"))
def test_figure(path, run_script, tmp_path):
    run_script(path, "--out", tmp_path, *["--pdf"] * (path.stem == "fig3_mnist"))
    assert plt.imread(tmp_path / f"{path.stem}.png").std() > 0.02 and path.with_suffix(".png").exists()
    assert (tmp_path / "fig3_mnist.pdf").exists() == (path.stem == "fig3_mnist")
