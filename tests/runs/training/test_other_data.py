"""A run on recorded spikes goes on only with the very same spike times, and a batch writes only within its folder."""

import runpy
import shutil
from pathlib import Path

import pytest
from brian2 import ms

import brian_dendbal as db

STORED = Path(__file__).parents[2] / "release" / "0.3.0"
SCRIPT = runpy.run_path(str(STORED / "make_files.py"))
UNITS, TIMES = SPIKES = SCRIPT["SPIKES"]
pytestmark = pytest.mark.thorough


def with_a_spike_moved(number):
    """The last spike of a presentation comes a step earlier. Single precision does not hold that step's digit."""
    times = TIMES.copy()
    times[number] -= 0.5 * ms
    return UNITS, times


def test_one_spike_in_another_step_is_other_data():
    run = db.resume(db.load(STORED / "partial-recorded.h5"), data=SPIKES, progress=False)
    assert db.resume(run, more_images=1, data=SPIKES, progress=False).images == 641
    for number in (1, 601, 951, in_the_sample()):
        with pytest.raises(db.DendbalError, match="not the data"):
            db.resume(run, more_images=1, data=with_a_spike_moved(number), progress=False)


def in_the_sample():
    """The number of a late spike in the first presentations that are held out, which a run's sample stores."""
    run = db.load(STORED / "partial-recorded.h5")
    return 2 * round(600 * (1 - run.config.parameters.test_share)) + 3


def test_a_run_of_release_0_3_0_knows_the_spikes_of_its_sample():
    with pytest.raises(db.DendbalError, match="not the data"):
        db.resume(db.load(STORED / "partial-recorded.h5"), data=with_a_spike_moved(in_the_sample()), progress=False)


def test_a_sweep_on_other_spike_times_has_files_of_its_own(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    spikes = [SPIKES, with_a_spike_moved(in_the_sample()), with_a_spike_moved(in_the_sample() + 2)]
    outcomes = [db.sweep(out=folder, **SCRIPT["SWEEP"] | dict(seeds=1, data=each))[0] for each in spikes]
    assert len({outcome.path for outcome in outcomes}) == 3 and (STORED / "sweep" / outcomes[0].path.name).exists()
    assert not any(outcome.error for outcome in outcomes)


def test_a_batch_reads_a_link_to_a_finished_run_but_writes_through_none(tmp_path):
    mine, folder = shutil.copytree(STORED / "sweep", tmp_path / "mine"), tmp_path / "theirs"
    folder.mkdir()
    before = {path: path.read_bytes() for path in mine.iterdir()}
    for path in before:
        (folder / path.name).symlink_to(path)
    finished, partial = db.sweep(out=folder, **SCRIPT["SWEEP"])
    assert not finished.error and "is a link" in partial.error
    assert {path: path.read_bytes() for path in mine.iterdir()} == before
