"""Generated models against the interpreter, in both forms and on the device. Then export, protocols and recordings."""

import dataclasses
import re
import tempfile

import brian2 as b2
import exported
import grammar
import monitored
import numpy as np
import pytest
import sampled_check
from brian2 import Hz, ms
from interpreted import EXACT, Reference

import brian_dendbal as db
from brian_dendbal.plan.form import eligibility


def configure(scheme, options, form):
    return db.configure(form=form, **grammar.arguments_of(scheme, options)[0])


def images_of(config):
    return db.training_images(config, grammar.IMAGES + 1, grammar.task_of(config.scheme)[1])


def run_in_numpy(config):
    """Returns the first and last state, and what monitors and a script between two runs read."""
    model = db.build(config, images_of(config))
    groups = {"inputs": ["x", "x_hat", "u"], "neurons": ["u", "z", "drive", "feedback"], "dendrites": ["u", "output"]}
    watched = [(getattr(model, name), x) for name in groups if getattr(model, name) is not None for x in groups[name]]
    monitors = [b2.StateMonitor(*pair, record=True, when=("start", "end")[n % 2]) for n, pair in enumerate(watched)]
    model.network.add(monitors)
    start = model.state()
    model.network.run(27 * ms, namespace={})
    between = {
        f"{x} between runs, {n}": group.state(x).get_item(slice(None), namespace={})
        for n, (group, x) in enumerate(watched)
    }
    between = {name: np.array(values) for name, values in between.items()}
    model.network.run((grammar.STEPS * grammar.IMAGES - 27) * ms, namespace={})
    recorded = {f"recorded {x}, {n}": np.array(getattr(monitors[n], x)) for n, (_, x) in enumerate(watched)}
    return start, model.state(), between | recorded


def assert_close(found, wanted, start, share, what):
    """Relative to the largest change of each array, beyond the rounding of its values."""
    for name in wanted.keys() & found.keys():
        ours, theirs, first = (np.asarray(x, dtype=float) for x in (found[name], wanted[name], start.get(name, 0)))
        assert np.isfinite(theirs).all()
        allowed = share * np.abs(theirs - first).max() + 1e-13 * (1 + np.abs(theirs).max())
        assert np.abs(ours - theirs).max() <= allowed, f"{name} differs {what}"


def compare_forms(scheme, options):
    """Returns the interpreter's reference, and the first and last state of the stepwise form."""
    config, potentials = configure(scheme, options, "stepwise"), []
    start, stepwise, read = run_in_numpy(config)
    reference = Reference(config, grammar.task_of(scheme)[1], drawn=start)
    somas = reference.network.somas[config.circuit.main_population.name]
    reference.run(watch=lambda _: potentials.append(somas.potentials["u"].ravel()))
    reference.assert_start(start)
    reference.assert_end(stepwise, "stepwise", "on numpy")
    np.testing.assert_allclose(read["recorded u, 3"].T, potentials, rtol=0, atol=1e-11)

    _, windowed, also_read = run_in_numpy(configure(scheme, options, "windowed"))
    reference.assert_end(windowed, "windowed", "on numpy")
    for name, wanted in read.items():
        size = max(1, np.abs(wanted).max())  # A potential's error follows its terms, also where they cancel.
        np.testing.assert_allclose(also_read[name], wanted, 1e-4, 1e-5 * size, err_msg=f"{name} between the forms")
    return reference, start, stepwise


def compare_device(scheme, options, reference, form):
    arguments, data = grammar.arguments_of(scheme, options)
    reference.assert_end(db.train(data=data, form=form, progress=False, **arguments).state, form, "on the device")


def compare_protocol(scheme, evolve):
    """The reference is a network of one compartment that computes every step of every pairing."""
    if not getattr(scheme, "feedforward", None):
        return
    rules = [scheme.feedforward, scheme.dendritic or scheme.somatic]
    evolve = evolve or any(
        "bounds=(None, None)" not in repr(x) and "bounds" in repr(x) or "0.3*tanh" in repr(x) for x in rules
    )
    F, W = (float(scheme.initial[name].flat[0]) for name in "FW")
    times = dict(input=[0, 9], neuron=[4, 6], inhibition=[5])
    trains = {name: np.add.outer([0, 400], first).ravel() for name, first in times.items()}
    forced = b2.TimedArray(1.0 * np.isin(np.arange(801), trains["neuron"]), dt=1 * ms)
    initial = {name: x for name, x in scheme.initial.items() if name not in "FWD"}
    # A protocol has no threshold T, and would start what follows a voltage at rest.
    texts = {key: re.sub(r"\bT\b", "0.3", getattr(scheme.neuron, key)) for key in ("equations", "reset")}
    neuron = dataclasses.replace(scheme.neuron, threshold="forced(t) > 0", refractory=None, **texts)
    equations = "\n".join(getattr(x, "equations", x) or "" for x in (neuron, scheme.dendrite, *rules))
    initial = dict.fromkeys(re.findall(r"\bd([^FW]\w*)/dt", equations), 0) | initial
    constants = {**scheme.constants, "tau_slow": 12 * ms, "forced": forced}
    probed = dataclasses.replace(scheme, neuron=neuron, initial=initial, constants=constants)
    protocol = db.stdp.Protocol(
        **{name: x * ms for name, x in times.items()},
        repeats=2,
        rate=2.5 * Hz,
        F=F,
        W=W,
        autapse=W,
        tau=3 * ms,
        evolve=evolve,
    )
    found = db.stdp.simulate(protocol, probed, dt=1 * ms, **grammar.RATES).change

    source, partner = (
        b2.SpikeGeneratorGroup(1, 0 * trains[x], trains[x] * ms, dt=1 * ms) for x in ("input", "inhibition")
    )
    cell = db.Population("cell", 1, neuron=neuron, dendrite=scheme.dendrite or db.Dendrite())
    wiring = {"F": (source, rules[0], F), "autapse": (cell, rules[1], W), "W": (partner, rules[1], W)}
    projections = [
        db.Projection(x, cell.dendrites, rule, name=f"p{name}", initial=w) for name, (x, rule, w) in wiring.items()
    ]
    circuit = db.Circuit("reference", projections, decode=cell, constants=constants, initial=initial)
    model = db.build(db.configure("bars", circuit, form="stepwise", tau=3 * ms, **grammar.RATES), np.zeros((1, 1)))
    model.network.add(source, partner)
    model.network.run(800 * ms, namespace={})
    state = model.state()
    wanted = {name: state[f"p{name}.{'F' if name == 'F' else 'W'}"].item() - w for name, (_, _, w) in wiring.items()}
    for name in wiring:
        assert found[name].item() == pytest.approx(
            wanted[name], rel=1e-4, abs=1e-13 + 1e-6 * max(map(abs, wanted.values()))
        ), f"{name} differs in a protocol"


def compare_export(scheme, options, start, stepwise):
    """The script cannot hold the grammar's Function, so that is written into the strings."""
    config = configure(exported.without_squash(scheme), options, "stepwise")
    with tempfile.TemporaryDirectory() as folder:
        script = db.export(config, folder, images_of(config))
        found = exported.run_here(script, grammar.STEPS * grammar.IMAGES)
    found = exported.as_state(found, config, stepwise, dict.fromkeys(config.circuit.inputs, (grammar.INPUTS,)))
    assert {key for key in stepwise.keys() - found.keys() if not re.search(r"\.(win_|connected)", key)} <= {
        "F",
        "W",
        "du",
    }  # Those are derived, or kept by each group.
    assert_close(found, stepwise, start, EXACT, "in the exported script")


def compare_recording(number):
    """Most record with plasticity off, in the windowed form. The others learn, in either."""
    learn, form = number % 3 == 2, "stepwise" if number % 2 else "windowed"
    config = configure(*grammar.model(number), form if learn else "windowed")
    monitored.compare(config, images_of(config), learn, kinds=monitored.PERTURBATIONS[number % 4 :], seed=number)


def in_brians_language(first, **counts):
    return grammar.numbers(first=grammar.BRIANS_LANGUAGE + first, **counts)


@pytest.mark.parametrize("number", grammar.numbers(3, 8, 137) + in_brians_language(0, quick=1, thorough=3, slow=52))
def test_both_forms(number):
    compare_forms(*grammar.model(number))


@pytest.mark.parametrize(
    "number", grammar.numbers(thorough=3, slow=30, first=1000) + in_brians_language(100, thorough=1, slow=12)
)
def test_the_device_export_and_protocols(number):
    scheme, options = grammar.model(number)
    reference, start, stepwise = compare_forms(scheme, options)
    compare_device(scheme, options, reference, "stepwise" if number % 5 == 4 else "windowed")
    compare_export(scheme, options, start, stepwise)
    compare_protocol(scheme, evolve=number % 2 == 0)


@pytest.mark.parametrize(
    "number", grammar.numbers(thorough=2, slow=12, first=2000) + in_brians_language(200, thorough=1, slow=5)
)
def test_recordings(number):
    compare_recording(number)


def test_the_forced_traces_pass_one():
    parts = dict(neuron=db.Neuron(threshold="forced(t, i) > 0"), constants=grammar.constants(0))
    _, _, read = run_in_numpy(configure(db.SCHEMES["somatic"].variant("bursts", **parts), {}, "stepwise"))
    assert read["recorded z, 4"].max() > 4


@pytest.mark.slow
def test_the_comparison_catches_a_check_that_samples(monkeypatch):
    monkeypatch.setattr(eligibility, "show_slow", sampled_check.show_slow)
    with pytest.raises(AssertionError, match="differs from the interpreter's, windowed"):
        for number in range(200):
            compare_forms(*grammar.model(number))
