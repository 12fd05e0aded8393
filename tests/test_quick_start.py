"""--help does without Brian2, and the command says what the library would."""

import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import brian2 as b2
import h5py
import numpy as np
import pytest

import brian_dendbal as db
from brian_dendbal.circuit.parameters.parameters import CHECKS
from brian_dendbal.circuit.parameters.presets import TASKS
from brian_dendbal.cli import arguments, main
from brian_dendbal.stdp.protocols.tables import SHIPPED

RELEASED = sorted((Path(__file__).parent / "release").rglob("*.h5"))
HEAVY = {"brian2", "sympy", "scipy", "matplotlib"}
INSTALLED = [sys.executable, Path(sys.executable).with_name("dendbal")]
MODULE = [sys.executable, "-m", "brian_dendbal"]


def imported(command, status=0, **options):
    """All that ever enters sys.modules of a child process."""
    ended = subprocess.run([command[0], "-X", "importtime", *command[1:]], capture_output=True, text=True, **options)
    assert ended.returncode == status, ended.stderr
    return {line.split("|")[-1].strip() for line in ended.stderr.splitlines() if line.startswith("import time:")}


@pytest.mark.parametrize(
    ("start", "words", "status"), [(INSTALLED, "train --help", 0), (MODULE, "train bars --sheme slow --out x.h5", 2)]
)
def test_the_command_starts_without_the_heavy_modules(start, words, status, tmp_path):
    modules = imported([*start, *words.split()], status, cwd=tmp_path)
    assert "brian_dendbal.cli.arguments" in modules and not modules & HEAVY


@pytest.mark.thorough
@pytest.mark.parametrize(
    "imports",
    [
        "import brian_dendbal, brian2",
        "import brian2, brian_dendbal",
        "from brian_dendbal.stdp import Protocol",
        "from brian_dendbal import *",
        *(f"import brian_dendbal.{name}" for name in ("measures", "support.brian_compat")),
    ],
)
def test_the_device_is_there_whichever_module_is_imported_first(imports):
    imported([sys.executable, "-c", f"{imports}\nimport brian2\nbrian2.set_device('dendbal_standalone')"])


def test_the_public_names_are_listed_before_they_are_loaded():
    program = (
        "import brian_dendbal as db, sys\n"
        "assert not hasattr(db, 'other') and 'train' in dir(db) and 'brian2' not in sys.modules\n"
        "assert all(getattr(db, name) is not None for name in db.__all__)"
    )
    imported([sys.executable, "-c", program])


def test_the_help_has_the_library_s_names():
    constants = sorted({name for scheme in db.SCHEMES.values() for name in scheme.constants})
    listed = arguments.TASKS, arguments.SCHEMES, arguments.READING + arguments.PARAMETERS, arguments.CONSTANTS
    assert listed == ([*TASKS], [*db.SCHEMES], [*CHECKS], constants)
    assert ([*db.RULES], [*SHIPPED]) == (arguments.RULES, arguments.MEASURED)


def own_runs():
    """A stored run under other descriptions. Neither `save` nor `info` needs them to have been trained."""
    run = db.load(Path(__file__).parent / "release" / "0.1.0" / "finished.h5")
    size = run.config.parameters.size
    (neurons, inputs), cells = run.F.shape, db.Population("cells", rate=40 * b2.Hz)
    constants = {
        "table": b2.TimedArray([1.0, 2.0], dt=b2.ms),
        "code": b2.Function(abs, arg_units=[1], return_unit=1),
        "value": 3 * b2.mV,
        "allowed": True,
    }
    projection = db.Projection(db.INPUT, cells, "F : 1", name="first", initial=np.ones((neurons, inputs)))
    circuit = db.Circuit("circuit", [projection], decode=cells, constants=constants)
    settings = {"cells.tau": "5ms", "cells.size": neurons, "dt": "0.25ms", "schedule": "eta_F 0:0 50:1; value 9:2"}
    state = {"first.F": run.F, "D": run.D, "du": run.state["du"], "cells.z": run.state["z"]}
    config = db.configure("bars", circuit, size=size, **settings)
    return {
        "diverged": replace(run, diverged=True),
        "circuit": replace(run, config=config, state=state, rate_curves={"cells": run.rate_curve}),
    }


@pytest.mark.parametrize("kind", [*RELEASED, "diverged", "circuit"], ids=lambda x: Path(x).stem)
def test_info_says_what_the_run_does(kind, tmp_path, capsys):
    path = kind if kind in RELEASED else tmp_path / "run.h5"
    if kind not in RELEASED:
        db.save(own_runs()[kind], path)
    run = db.load(path)
    assert main(["info", str(path), "--json"]) == 0
    assert capsys.readouterr().out == json.dumps(run.summary(), indent=2) + "\n"
    assert main(["info", str(path)]) == 0
    text, parameters = capsys.readouterr().out, run.config.decoded_parameters()
    neurons = sum(len(array) for key, array in run.state.items() if key.rpartition(".")[2] == "T") or len(run.F)
    assert f"{neurons} neurons, {math.prod(run.image_shape)} inputs, dt = {parameters.dt}\n" in text
    assert f"{run.status}: {run.images:,} of {parameters.images:,}" in text
    assert kind != "circuit" or "the target is 40. Hz" in text
    assert f"{run.images * parameters.presentation_steps:,} in" in text


def test_the_summary_has_the_numbers_among_the_constants():
    summary = own_runs()["circuit"].summary()
    assert summary["constants"].items() >= {"value": 0.003, "allowed": 1.0, "cells.tau": 0.005}.items()
    assert not summary["constants"].keys() & {"table", "code"}
    assert summary["schedule"] == {"eta_F": [[0, 0.0], [50, 1.0]], "value": [[9, 2.0]]}


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.attrs.pop("format"),
        lambda file: file.attrs.pop("data_fingerprint"),
        lambda file: file.attrs.update(format_version=5),
        lambda file: file.attrs.update(config="{"),
        lambda file: file.attrs.update(config=file.attrs["config"].replace('"tau"', '"tan"')),
        *(lambda file, name=name: file.pop(name) for name in ("weights", "state", "tests/loss", "sample/decoder")),
    ],
)
def test_info_refuses_a_damaged_file_as_load_does(damage, tmp_path, capsys):
    path = shutil.copy(RELEASED[0], tmp_path)
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(db.DendbalError) as refused:
        db.load(path)
    assert main(["info", path]) == 1 and capsys.readouterr().err == f"dendbal: {refused.value}\n"
