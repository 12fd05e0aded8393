import gc
import os
import shutil
from pathlib import Path

import brian2
import hypothesis
import matplotlib
import pytest

import brian_dendbal as db
from brian_dendbal.support import notices

matplotlib.use("Agg")
hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def build_cache(tmp_path_factory):
    """One cache for all tests and their child processes, apart from the user's own."""
    root = tmp_path_factory.getbasetemp()
    shared = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    os.environ.setdefault("DENDBAL_CACHE", str(shared / "builds"))
    return Path(os.environ["DENDBAL_CACHE"])


@pytest.fixture(autouse=True)
def fresh_brian():
    gc.collect()
    gc.freeze()  # Brian2 collects garbage at each run, and would search all that earlier tests have cached.
    notices._shown.clear()
    brian2.prefs.codegen.target = "numpy"
    brian2.defaultclock.dt = 0.1 * brian2.ms


def on_device(name):
    brian2.set_device(name, build_on_run=False)
    brian2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
    yield brian2.device
    if brian2.device.project_dir is not None:
        shutil.rmtree(brian2.device.project_dir, ignore_errors=True)
    brian2.device.reinit()
    brian2.set_device("runtime")


@pytest.fixture
def standalone():
    """The package's device, as a script uses it."""
    yield from on_device("dendbal_standalone")


@pytest.fixture
def stock():
    """Brian2's own standalone device."""
    yield from on_device("cpp_standalone")


@pytest.fixture(scope="session")
def trained(build_cache):
    return db.train("bars", "simultaneous", scale=0.02, progress=False)


@pytest.fixture(scope="session")
def real_data():
    if "DENDBAL_TEST_DATA" not in os.environ:
        pytest.skip("DENDBAL_TEST_DATA does not name a folder with mnist/ and scenes/")
    return Path(os.environ["DENDBAL_TEST_DATA"]).resolve()
