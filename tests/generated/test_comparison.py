"""Generated models: the stepwise form on numpy against the windowed form, the device, export and protocols."""

import dataclasses
import gc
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
from hypothesis import HealthCheck, Phase, given, note, seed, settings
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.network.planner import make_plan
from brian_dendbal.network.state import state_variables
from brian_dendbal.network.windowed import eligibility

MODELS = st.one_of(grammar.schemes(), grammar.circuits())
# Holding costs window/tau of a slow variable's change, which is 4e-5, times the size of the signals.
HELD, EXACT = 2e-3, 1e-7


def examples(count):
    """Shrinking would compile hundreds of models."""
    return settings(
        max_examples=count, derandomize=False, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
    )


def configure(scheme, options, form):
    task, _ = grammar.task_of(scheme)
    return db.configure(scheme=scheme, form=form, **task, **grammar.SETTINGS, **grammar.RATES, **options)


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
    start, stepwise, read = run_in_numpy(configure(scheme, options, "stepwise"))
    _, windowed, also_read = run_in_numpy(configure(scheme, options, "windowed"))
    assert stepwise.keys() == windowed.keys()
    # What follows the potentials inherits the weights' error, however little it has changed itself.
    weights = [name for name in start if re.search(r"(^|\.)[FWD](_dendritic)?$", name)]
    assert_close(windowed, {x: stepwise[x] for x in weights}, start, HELD, "between the forms")
    for name, wanted in {**stepwise, **read}.items():
        found, change = {**windowed, **also_read}[name], np.abs(1.0 * wanted - start.get(name, wanted)).max()
        np.testing.assert_allclose(
            found, wanted, rtol=1e-4, atol=1e-5 + HELD * change, err_msg=f"{name} differs between the forms"
        )
    return start, {"stepwise": stepwise, "windowed": windowed}


def compare_device(scheme, options, start, states, form):
    task, data = grammar.task_of(scheme)
    settings = {**task, **grammar.SETTINGS, **grammar.RATES, **options}
    trained = db.train(scheme=scheme, data=data, form=form, progress=False, **settings)
    assert states[form].keys() - trained.state.keys() <= {"F", "W"}
    assert_close(trained.state, states[form], start, EXACT, "on the device")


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


def compare_masks(scheme, options, start, sparse):
    """The same circuit with all synapses, in which those that should be absent are set to zero at every step."""
    config = configure(scheme, options, "stepwise")
    plan = make_plan(
        config, dict.fromkeys(config.circuit.inputs, (2, 2) if config.task == "bars" else (grammar.INPUTS,))
    )
    # An absent compartment has no output, which no mask on the weights can imitate.
    if not plan.wiring or plan.wiring.keys() - {projection.name for projection in plan.projections}:
        return
    projections = [dataclasses.replace(x, connect=None, same_input=False) for x in config.circuit.projections]
    whole = dataclasses.replace(config.circuit, projections=projections, local_decoders=False)
    model = db.build(configure(whole, options | {"radius": None}, "stepwise"), images_of(config))
    start, sparse, masks = plan.keys.from_users(start), plan.keys.from_users(sparse), {}
    for projection in (each for each in plan.projections if each.is_sparse):
        synapses, existing = model[projection.name], plan.wiring[projection.name]
        masks[projection.name] = exported.in_shape(np.ones(len(existing)), projection.shape, existing)
        synapses.variables.add_array("present", len(synapses), values=masks[projection.name].ravel(order="F"))
        synapses.run_regularly(f"{projection.weight} *= present", when="before_start", order=0)
    variables = state_variables(plan)
    for key, variable in variables.items():  # Drawn start values follow the synapses that exist.
        if variable.projection:
            stored = model[variable.owner].variables[variable.name]
            exists = np.ravel(masks.get(variable.owner, True), order="F")
            stored.set_value(np.where(exists, np.ravel(start[key], order="F"), stored.get_value()))
    model.network.run(grammar.STEPS * grammar.IMAGES * ms, namespace={})
    state = model.state()
    found = {key: state[key] * masks.get(variable.owner, 1) for key, variable in variables.items()}
    assert_close(found, sparse, start, EXACT, "from the dense mask")


def compare_recording(model, choice):
    """Most record with plasticity off, in the windowed form. The others learn, in either."""
    learn, form = choice % 3 == 2, "stepwise" if choice % 2 else "windowed"
    config = configure(*model, form if learn else "windowed")
    monitored.compare(config, images_of(config), learn, kinds=monitored.PERTURBATIONS[choice % 4 :], seed=choice)


def compare_in_numpy(model, choice):
    start, states = compare_forms(*model)
    compare_export(*model, start, states["stepwise"])
    compare_masks(*model, start, states["stepwise"])
    compare_protocol(model[0], evolve=choice % 2 == 0)
    return start, states


def compare_training(model, choice):
    compare_device(*model, *compare_in_numpy(model, choice), "stepwise" if choice % 5 == 4 else "windowed")


def for_models(compare, count, first_seed):
    """Call `compare` with generated models, each with a digit that chooses among the ways to run it."""

    @seed(first_seed)
    @examples(count)
    @given(MODELS, st.integers(0, 9))
    def check(model, choice):
        note(repr(model))
        gc.collect()
        gc.freeze()  # As between tests.
        compare(model, choice)

    check()


@pytest.mark.thorough
@pytest.mark.parametrize(("compare", "count"), [(compare_in_numpy, 10), (compare_training, 4), (compare_recording, 3)])
def test_a_slice(compare, count):
    for_models(compare, count, count)


@pytest.mark.slow
@pytest.mark.parametrize("part", range(20))
@pytest.mark.parametrize("compare", [compare_training, compare_recording])
def test_500_models(compare, part):
    """Each part starts with the same simplest model, and then has 25 others."""
    for_models(compare, 26, 100 + part)


def test_the_forced_traces_pass_one():
    parts = dict(neuron=db.Neuron(threshold="forced(t, i) > 0"), constants=grammar.constants(0))
    _, _, read = run_in_numpy(configure(db.SCHEMES["somatic"].variant("bursts", **parts), {}, "stepwise"))
    assert read["recorded z, 4"].max() > 4


@pytest.mark.slow
def test_the_comparison_catches_a_check_that_samples(monkeypatch):
    monkeypatch.setattr(eligibility, "show_slow", sampled_check.show_slow)
    with pytest.raises(AssertionError, match="differs between the forms"):
        seed(0)(examples(500)(given(grammar.schemes())(lambda model: compare_forms(*model) and None)))()
