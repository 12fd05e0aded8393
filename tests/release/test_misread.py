"""Runs of release 0.3.0 on a lab's files: those that were read rightly go on, and the others say why they cannot."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import brian_dendbal as db

STORED = Path(__file__).parent / "0.3.0-data"
SCRIPT = runpy.run_path(str(STORED / "make_files.py"))


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    return SCRIPT["sources"](tmp_path_factory.mktemp("lab"))


@pytest.mark.parametrize("name", SCRIPT["RIGHT"])
def test_ordinary_data_gives_what_the_run_had(name, sources):
    run = db.load(STORED / f"{name}.h5")
    held_out = db.held_out_images(run.config, sources[name])
    np.testing.assert_allclose(held_out.reshape(len(held_out), -1), run.sample.images, rtol=0, atol=1e-14)


@pytest.mark.thorough
@pytest.mark.parametrize("name", SCRIPT["RIGHT"])
def test_a_run_on_ordinary_data_goes_on(name, sources):
    assert db.resume(db.load(STORED / f"{name}.h5"), more_images=1, data=sources[name], progress=False).images == 11


@pytest.mark.parametrize(
    ("name", "cause"),
    [("kilosort", "sample_rate"), ("channels", "more than one channel"), ("sliced", "misread"), ("wide", "axis=1")],
)
def test_a_run_on_misread_data_opens_and_says_why_it_cannot_go_on(name, cause, sources):
    run = db.load(STORED / f"{name}.h5")
    assert run.status == "complete"
    with pytest.raises(db.DendbalError, match=f"(?s){cause}.*The run had .* patterns.*`start`"):
        db.resume(run, more_images=1, data=sources[name])


@pytest.mark.thorough
def test_a_run_goes_on_once_its_user_confirms_the_guess(sources):
    run = db.resume(db.load(STORED / "wide.h5"), more_images=1, data=db.read(sources["wide"], axis=0), progress=False)
    assert db.resume(run, more_images=1, progress=False).images == 12
