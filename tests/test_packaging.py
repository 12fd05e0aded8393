import configparser
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent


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
    folders = ["benchmarks", "brian_dendbal", "docs", "figures", "models", "protocols", "tests"]
    for folder in folders:
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.pdf"))
    for name in ("CITATION.cff", "LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "setup.cfg"):
        shutil.copy(ROOT / name, tmp_path)
    wanted = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    build = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with tarfile.open(next(tmp_path.glob("dist/*.tar.gz"))) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()
