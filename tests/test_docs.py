"""The manual's code runs, its links lead somewhere, and it names the whole public surface."""

import dataclasses
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from brian2.devices.device import all_devices
from nbclient import NotebookClient

import brian_dendbal as db
from brian_dendbal.circuit.parameters.reading import READING_DEFAULTS
from brian_dendbal.cli import main
from brian_dendbal.cli.arguments import parse

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_every_link_leads_to_a_file():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.thorough
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_s_code(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^dendbal (.*)", code, re.MULTILINE):
            arguments = shlex.split(line, comments=True)
            needs_data = getattr(parse(arguments), "task", "bars") != "bars"
            assert needs_data or main(arguments) == 0, line
    plt.close("all")
    all_devices["dendbal_standalone"].reinit()  # A page may have built on it.


@pytest.mark.slow
def test_the_tutorial_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3


def test_the_internals_open_with_the_script_that_is_exported(tmp_path):
    assert db.export(db.configure("bars", "somatic"), tmp_path).read_text() in (ROOT / "docs/internals.md").read_text()


def test_the_modules_that_the_internals_name_exist():
    for name in re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/internals.md").read_text()):
        assert [*ROOT.glob(name), *ROOT.glob(f"brian_dendbal/**/{name}")], name


def test_the_gallery_has_every_model():
    text = (ROOT / "docs/gallery.md").read_text()
    for script in ROOT.glob("models/*.py"):
        assert f"(../models/{script.name})" in text and (ROOT / f"docs/gallery/{script.stem}.png").exists()


def test_the_index_has_every_protocol_and_figure():
    text = (ROOT / "docs/figures.md").read_text()
    for script in [*ROOT.glob("protocols/*.py"), *ROOT.glob("figures/*.py")]:
        assert script.stem in ("experiment", "drawing") or re.search(rf"\b{script.stem}\b", text), script.name


def test_the_reference_has_every_public_name():
    _, *sections = (ROOT / "docs/reference.rst").read_text().split(".. module:: ")
    for module, text in zip((db, db.stdp, db.measures, db.plots), sections, strict=True):
        listed = set(re.findall(r"(?:auto\w+:: |``)(\w+)", text))
        assert {name for name in module.__all__ if not inspect.ismodule(getattr(module, name))} <= listed


def test_the_manual_has_every_parameter_and_every_setting_for_reading():
    model = (ROOT / "docs/model.md").read_text()
    names = {field.name for field in dataclasses.fields(db.configure("bars").parameters)} - READING_DEFAULTS.keys()
    assert [name for name in names if f"`{name}`" not in model] == []
    assert [name for name in READING_DEFAULTS if f"`{name}=" not in db.read.__doc__] == []


@pytest.mark.slow
def test_one_command_runs_all_protocols_and_figures(real_data, tmp_path):
    tiny = ["--scale", "1e-4", "--seeds", "1", "--points", "2", "--data", real_data, "--runs", tmp_path / "runs"]
    subprocess.run(
        [sys.executable, ROOT / "protocols/reproduce.py", *tiny, "--tables", tmp_path, "--out", tmp_path], check=True
    )
    assert {path.name for path in tmp_path.glob("*.png")} == {path.name for path in ROOT.glob("figures/*.png")}
