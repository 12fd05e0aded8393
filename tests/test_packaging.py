import configparser
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import brian_dendbal as db

ROOT = Path(__file__).parent.parent
FOLDERS = ["benchmarks", "brian_dendbal", "docs", "figures", "models", "protocols", "tests"]


def copy_project(to):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, to / folder, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.pdf"))
    for name in ("CITATION.cff", "LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.cfg"):
        shutil.copy(ROOT / name, to)


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
def test_no_allowed_pair_of_brian2_and_numpy_fails_to_import(python):
    """Brian2 before 2.10 uses ndarray.ptp, which NumPy 2.4 removed. Brian2 2.10 needs Python 3.12."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    declared = map(Requirement, setup["options"]["install_requires"].strip().splitlines())
    active = [x for x in declared if not x.marker or x.marker.evaluate({"python_version": python})]

    def allowed(name, version):
        return all(version in x.specifier for x in active if x.name == name)

    assert not any(allowed("brian2", x) and allowed("numpy", y) for x in ("2.8.0", "2.9.0") for y in ("2.4.0", "2.5.0"))
    assert allowed("brian2", "2.9.0" if python == "3.11" else "2.10.1") and allowed("numpy", "2.3.5")


@pytest.mark.thorough
def test_the_sdist_holds_all_that_its_tests_read(tmp_path):
    copy_project(tmp_path)
    wanted = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    build = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("dist/*.tar.gz"))) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_trains_and_fits_outside_the_checkout(route, tmp_path):
    """It is installed without an index, so its dependencies are those of the tests."""
    source, installed = tmp_path / "source", tmp_path / "installed"
    copy_project(source)
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-index", "--no-deps", "--no-build-isolation"]
    if route == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
        [package] = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
            subprocess.run([*git, *command], check=True)
        package = f"git+{source.as_uri()}"
    subprocess.run([*pip, "install", *offline, "--target", installed, package], check=True)
    shutil.rmtree(source)
    program = (
        "import brian_dendbal as db\n"
        "db.train('bars', scale=0.01, out='run.h5', progress=False)\n"
        "print(db.__file__, db.stdp.fit('sjostrom2001', 'triplet').E)"
    )
    environment = os.environ | {"PYTHONPATH": str(installed), "DENDBAL_CACHE": str(tmp_path / "builds")}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    path, error = printed.rsplit(maxsplit=1)
    run = db.load(tmp_path / "run.h5")
    assert Path(os.fsdecode(path)).is_relative_to(installed) and float(error) < 1
    assert run.loss < 0.9 * run.mean_pattern_loss
