"""Each setting that is accepted changes the run, or gets a notice that names it."""

import functools
import logging

import numpy as np
import pytest
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal.circuit.parameters.parameters import CHECKS
from brian_dendbal.circuit.parameters.presets import TASK_OPTIONS

RULES = db.SCHEMES["simultaneous"]
CELLS = db.Population("cells", dendrite=db.Dendrite(), tau=8 * ms)
CIRCUIT = db.Circuit(
    "circuit",
    [
        db.Projection(db.INPUT, CELLS.dendrites, RULES.feedforward, name="up", initial=0.1),
        db.Projection(CELLS, CELLS.dendrites, RULES.dendritic, name="back", eta=2e-5 / ms),
    ],
    decode=CELLS,
    constants={**RULES.constants, "spare": 1.0},
)
MODELS = {"scheme": db.SCHEMES["decay"], "circuit": CIRCUIT}
BASE = dict(size=3, neurons=3, images=12, test_images=3, test_every=6, rate=40 * Hz, progress=False)
CHANGES = {
    **dict(neurons=4, dt=2 * ms, tau=6 * ms, delay=3 * ms, rate=30 * Hz, du=0.3, du_start=0.7, eta_du=1e-3),
    **{f"eta_{letter}": 1.3e-5 for letter in "TFIWDC"},
    **{f"late_factor_{letter}": 0.5 for letter in "TFIWD"},
    **dict(F_from=4, late_from=5, random_start=True, start_spread=0.01, compartments=3, grouping="random"),
    **dict(pruned=0.5, prune_from=2, prune_every=3, images=13, test_images=4, test_every=4, snapshots=3),
    **dict(presentation=80 * ms, fade=10 * ms, window=20 * ms, size=4, p=0.1, radius=1, one_spike_per_step=True),
    **dict(seed=1, scale=0.5, form="stepwise", schedule={"eta_W": {4: 0.5}}, F_min=0.2, silence=[1]),
}
OWN_CHANGES = {
    "scheme": {"weight_decay": 0.5, "dendritic.eta": 1e-5, "neurons.rate": 20 * Hz, "neurons.du": 0.4},
    "circuit": {
        **{"spare": 2.0, "up.eta": 1e-5, "back.eta": 1e-5, "cells.size": 4, "cells.compartments": 3},
        **{"cells.rate": 20 * Hz, "cells.tau": 6 * ms, "cells.du": 0.4, "cells.eta_T": 1e-3, "back.delay": 3 * ms},
    },
}
# CI checks the settings that start with these. Most others need a build of their own, and are long tests.
PREFIXES_IN_CI = ("du", "eta_", "rate", "seed", "scale", "images", "test_", "neurons.du", "up.eta", "spare")
CASES = [
    pytest.param(model, name, marks=pytest.mark.thorough if name.startswith(PREFIXES_IN_CI) else pytest.mark.slow)
    for model in MODELS
    for name in CHANGES | OWN_CHANGES[model]
]


@functools.cache
def unchanged(model, continued):
    return db.train("bars", MODELS[model], start=unchanged(model, False) if continued else None, **BASE)


def results(run):
    return {**run.state, **run.snapshots, "losses": run.loss_curve, "tests": run.test_positions}


def differ(first, second):
    first, second = results(first), results(second)
    return first.keys() != second.keys() or not all(np.array_equal(first[name], second[name]) for name in first)


def notices(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def test_every_parameter_is_changed_here_or_belongs_to_the_data():
    of_data = {name for task in ("mnist", "custom") for name in TASK_OPTIONS[task]}
    assert CHECKS.keys() <= CHANGES.keys() | of_data


@pytest.mark.parametrize("name", ["radius", "window", "schedule"])
def test_a_constant_cannot_have_a_setting_s_name(name):
    scheme = db.SCHEMES["somatic"].variant("own", feedforward=f"dF/dt = {name}/second : 1", constants={name: 1.0})
    with pytest.raises(db.DendbalError, match=f"cannot define '{name}'"):
        db.configure("bars", scheme)


@pytest.mark.thorough
def test_train_takes_a_configuration():
    settings = {name: value for name, value in BASE.items() if name != "progress"}
    config = db.configure("bars", MODELS["scheme"], **settings)
    assert not differ(db.train(config, progress=False), unchanged("scheme", False))
    with pytest.raises(db.DendbalError, match="all its settings"):
        db.train(config, seed=1)


@pytest.mark.parametrize("continued", [False, True], ids=["fresh", "start"])
@pytest.mark.parametrize(("model", "name"), CASES)
def test_a_setting_acts_or_says_why_not(model, name, continued, caplog):
    start, usual = unchanged(model, False) if continued else None, unchanged(model, continued)
    caplog.clear()
    try:
        run = db.train("bars", MODELS[model], start=start, **BASE | {name: (CHANGES | OWN_CHANGES[model])[name]})
    except db.DendbalError as error:
        assert name in str(error) or (continued and "does not fit" in str(error))
        return
    is_said_to_be_idle = any(text.startswith(f"{name} has no effect") for text in notices(caplog))
    if name == "pruned":  # The state gains the variables of pruning in any case.
        [marks] = [array for key, array in run.state.items() if "is_pruned" in key]
        assert is_said_to_be_idle and not marks.any()
    else:
        assert differ(run, usual) != is_said_to_be_idle, notices(caplog)


@pytest.mark.parametrize(
    ("model", "settings", "notice"),
    [
        ("scheme", dict(eta_du=0, du_start=2), "du_start has no effect: eta_du is 0"),
        ("scheme", dict(eta_F=0, late_factor_F=2), "late_factor_F has no effect: eta_F is 0"),
        (
            "scheme",
            dict(F_from=9, schedule={"eta_F": {2: 3, 5: 1}}),
            "schedule of eta_F has no effect: eta_F is already",
        ),
        ("scheme", dict(eta_W=1e-4, schedule={"eta_W": {0: 0}}), "eta_W has no effect: its schedule"),
        ("scheme", dict(form="stepwise", window=20 * ms), "window has no effect"),
        ("scheme", {"du": 0.2, "neurons.du": 0.3}, "du has no effect: each part that reads it has a value of its own"),
        ("circuit", dict(neurons=1, one_spike_per_step=True), "one_spike_per_step has no effect: no population"),
        ("circuit", dict(window=95 * ms), "window has no effect: a window is at most"),
        ("circuit", dict(eta_W=1e-4), "such as 'back.eta'"),
        ("circuit", dict(spare=3), "spare has no effect: no rule of scheme 'circuit' reads spare"),
    ],
)
def test_build_gives_the_reason(model, settings, notice, caplog):
    db.build(db.configure("bars", MODELS[model], size=2, **{"form": "windowed", **settings}), np.eye(4))
    assert any(notice in text for text in notices(caplog)), notices(caplog)


def test_settings_that_act_get_no_notice(caplog):
    settings = dict(du=0.2, du_start=0.8, eta_F=1e-5, F_from=3, late_from=9, late_factor_W=0.5, window=50 * ms)
    config = db.configure("bars", "simultaneous", size=2, compartments=2, grouping="random", **settings)
    db.build(config, np.eye(4), form="windowed")
    assert notices(caplog) == []


def test_a_size_of_the_decoded_population_sets_the_same_defaults_as_neurons():
    general, own = db.configure("scenes", neurons=200), db.configure("scenes", **{"neurons.size": 200})
    assert own.decoded_parameters().rate == general.parameters.rate == 5 * Hz


def test_rows_of_a_schedule_with_one_name_are_merged():
    assert db.configure("bars", schedule="eta_F 0:0; eta_F 5000:1").schedule == {"eta_F": {0: 0, 5000: 1}}
    with pytest.raises(db.DendbalError, match="twice"):
        db.configure("bars", schedule="eta_F 10:0; eta_F 10:1")


def test_configurations_with_arrays_can_be_compared():
    def config(value):
        return db.configure("bars", RULES.variant("mine", initial={"F": np.full((16, 64), value)}))

    assert config(0.1) == config(0.1) != config(0.2)
