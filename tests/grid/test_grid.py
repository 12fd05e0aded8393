"""Every feature against every tool. A cell agrees with the simulation, or refuses by the name that REFUSED gives.

After adding a field to a part, set it in a network of features.py. Each tool with a `Tool` then refuses it. Either
teach the tool and add the field to its list, or enter the refusal below.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import replace

import exported
import numpy as np
import pytest
from brian2 import ms
from grid.features import BALANCE, FEATURES, NEURONS, PIXELS, SEES, STEPS, circuit
from grid.simulated import edited, reference, simulate, untrained
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal import stdp
from brian_dendbal.circuit.parts.parts import Described
from brian_dendbal.support.equality import same

TOLERANCE = dict(rtol=0, atol=1e-10)


def assert_same_activity(found, wanted):
    for population, spikes in wanted.spikes.items():
        assert_array_equal(found.spikes[population], spikes)
    for name in ("neurons.drive", "neurons.feedback"):
        assert_allclose(found.traces[name], wanted.traces[name], **TOLERANCE, err_msg=name)


def opposition(traces, part):
    """Minus the correlation over time of a part's drive and feedback."""
    drive, feedback = (
        traces[f"{part}.{name}"] - traces[f"{part}.{name}"].mean(axis=0) for name in ("drive", "feedback")
    )
    with np.errstate(invalid="ignore"):
        return -np.mean(drive * feedback, axis=0) / (drive.std(axis=0) * feedback.std(axis=0))


# The tools


def balance(name, tmp_path):
    run, wanted = reference(name)
    found = db.measures.balance(run, wanted.encoding(run, FEATURES[name].images))
    assert_allclose(found, opposition(wanted.traces, "neurons"), **TOLERANCE)


def dendritic_balance(name, tmp_path):
    run, wanted = reference(name)
    found = db.measures.balance(run, wanted.encoding(run, FEATURES[name].images), dendritic=True)
    main = run.config.circuit.main_population
    assert_allclose(found, opposition(wanted.traces, main[next(iter(main.kinds))].name), **TOLERANCE)


def to_neo(name, tmp_path):
    run, wanted = reference(name)
    [segment] = db.to_neo(wanted.encoding(run, FEATURES[name].images)).segments
    for signal in segment.analogsignals:
        part = "neurons" if signal.name == "z" else run.config.circuit.inputs[0]
        assert_allclose(signal.magnitude, wanted.traces[f"{part}.{signal.name}"], **TOLERANCE, err_msg=signal.name)
    steps, neurons = wanted.spikes["neurons"]
    assert_allclose(segment.spiketrains[1].rescale("ms").magnitude, steps[neurons == 1])


def weights(name, tmp_path):
    """run.F and run.W sum all that reaches the somas from the input, and from the population itself."""
    run, wanted = reference(name)
    if run.config.circuit.main_population.tied:
        pixels, traces = wanted.traces["seen.x"], wanted.traces["neurons.z"]
        assert_allclose(pixels @ run.F.T + traces @ run.W.T, wanted.traces["neurons.u"], **TOLERANCE)
        return
    onto = [
        x for x in run.config.circuit.projections if x.population.name == "neurons" and x.name != FEATURES[name].idle
    ]
    assert_allclose(run.W, sum(wanted.weights[x.name] for x in onto if x.source_name == "neurons"), **TOLERANCE)
    from_input = [x for x in onto if not isinstance(x.source, db.Population)]
    assert_allclose(run.F, sum(wanted.weights[x.name] for x in from_input), **TOLERANCE)


def point_neurons(name, tmp_path):
    run, wanted = reference(name)
    points = run.with_somatic_inhibition()
    assert not any(population.kinds for population in points.config.circuit.populations)
    assert_same_activity(simulate(points, FEATURES[name].images), wanted)


def pruning(name, tmp_path):
    """Until the first ranking, the copy on the soma learns the sum of the dendritic weights, if u is the same sum."""
    learning = name not in ("recurrent F", "two populations", "rate unit")
    run = untrained(FEATURES[name].config(pruned=0.3))
    assert_same_activity(simulate(run, FEATURES[name].images, learning), reference(name, learning)[1])


def radius(name, tmp_path):
    """It is the whole network with zeros for the weights that it lacks."""
    feature = FEATURES[name]
    local, whole = untrained(feature.config(radius=1)), untrained(feature.config(radius=None))
    factors = {}
    for each in (x for x in whole.config.circuit.projections if x.population.name == "neurons"):
        key = f"{each.name}.{each.weight}"
        if not isinstance(each.source, db.Population):
            factors[key] = SEES
        elif each.source_name == "neurons" and each.weight == "W" and not each.on_dendrites:
            factors[key] = SEES @ SEES.T
        elif each.source_name == "neurons" and each.weight == "W":
            count = whole.config.settings.compartments(each.population, each.kind) or PIXELS
            members = np.arange(count)[:, None] == np.arange(PIXELS) * count // PIXELS
            factors[key] = np.einsum("ji,mi,ki->jmk", SEES, members, SEES)
    assert_same_activity(simulate(local, feature.images), simulate(edited(whole, factors), feature.images))


def export(name, tmp_path):
    (run, wanted), images = reference(name, learning=True), FEATURES[name].images
    found = exported.run_here(db.export(run, tmp_path, images), len(images) * STEPS)
    assert_array_equal([np.rint(found["spikes.t"] * 1000), found["spikes.i"]], wanted.spikes["neurons"])
    for each in run.config.circuit.projections:
        assert found[f"{each.name}.{each.weight}"].sum() == pytest.approx(wanted.weights[each.name].sum(), abs=1e-10)


def protocol(name, tmp_path):
    """It is the network of one neuron and one input that both fire when the protocol says."""
    config = FEATURES[name].config()
    rates = {} if name == "own values" else dict(eta_F=config.parameters.eta_F, eta_W=config.parameters.eta_W)
    pairing = stdp.Protocol(input=[0, 6] * ms, neuron=[2, 9] * ms, F=0.5, autapse=-0.25, evolve=True)
    found = stdp.simulate(pairing, config.scheme, dt=1 * ms, **rates)

    parts = (config.scheme if isinstance(config.scheme, db.Circuit) else config.scheme.circuit()).parts()
    excitatory, inhibitory = parts["feedforward"], parts.get("dendritic") or parts["somatic"]
    neuron = replace(parts["neurons"].neuron, threshold="t_in_timesteps == 2 or t_in_timesteps == 9")
    dendrite = excitatory.dendrite and replace(excitatory.dendrite, compartments=None)
    cell = replace(parts["neurons"], size=1, neuron=neuron, dendrite=dendrite, compartments=None)
    sender = db.Population("sender", 1, neuron=db.Neuron(threshold="t_in_timesteps == 0 or t_in_timesteps == 6"))
    ends = dict(target=cell.dendrites if dendrite else cell, connect=None, same_input=False)
    projections = [
        replace(excitatory, source=sender, initial=0.5, **ends),
        replace(inhibitory, source=cell, initial=-0.25, **ends),
    ]
    alone = db.Circuit("alone", projections, decode=None, constants=config.scheme.constants)
    model = db.build(
        db.configure(alone, dt=1 * ms, form="stepwise", F_from=0, start_spread=0, tau=config.parameters.tau, **rates)
    )
    model.network.run(150 * ms, namespace={})
    assert found.change["F"] == pytest.approx(model["feedforward"].F[0] - 0.5, rel=1e-6)


def record(name, tmp_path):
    """Probes, `scale`, `silence` and `stimulate` on the package's own device, all with one build."""
    (run, plain), images = reference(name), FEATURES[name].images
    main = run.config.circuit.main_population
    dendrites = [main[kind].name for kind in list(main.kinds)[:1]]
    shapes = {part: plain.traces[f"{part}.drive"].shape[1:] for part in ["neurons", *dendrites]}
    nothing = {part: np.zeros(shape) for part, shape in shapes.items()}

    def recorded(silent, scale=None, **stimuli):
        options = dict(settle=0 * ms, scale=scale, silence={"neurons": silent}, stimulate=nothing | stimuli)
        return db.record(run, images, list(plain.traces), own_units=False, **options)

    scaled = {x.name: f"{x.name}.{x.weight}" for x in run.config.circuit.projections} or {"decoder": "D"}
    lesioned = edited(run, dict.fromkeys(scaled.values(), 0.9))
    lesioned.state[run.config.state_keys(run.shapes).alias("neurons.T")][1] = 1e9
    found = recorded([1], dict.fromkeys(scaled, 0.9))
    for variable, trace in simulate(lesioned, images).traces.items():
        assert_allclose(found[variable][0], trace, **TOLERANCE, err_msg=variable)

    quiet = recorded(...)
    for part, shape in shapes.items():
        stimulus = 0.1 * (1 + np.arange(np.prod(shape)).reshape(shape))
        exists = plain.traces[f"{part}.feedback"].any(axis=0) | plain.traces[f"{part}.drive"].any(axis=0)
        pushed = recorded(..., **{part: stimulus})
        assert_allclose((pushed[f"{part}.drive"] - quiet[f"{part}.drive"])[0, -1], stimulus * exists, **TOLERANCE)
        if name != "leaky dendrite":
            at_soma = (stimulus * exists).reshape(NEURONS, -1).sum(axis=1)
            assert_allclose((pushed["neurons.u"] - quiet["neurons.u"])[0, -1], at_soma, **TOLERANCE)


DELAYED = dict.fromkeys(["delay", "delays"], "Projection.delay")
NOT_FROM_SPIKES = DELAYED | {
    "scheme with a set delay": "Projection.delay",
    "pruned scheme": "Projection.delay",
    "delivers": "Rule.delivers",
    "Poisson": "Projection.source",
    "Recorded": "Projection.source",
    "scheme with depressing input": "Projection.source",
    "reset of z": "reset changes z",
    "no decoder": "Circuit.decode",
}
REFUSED = {
    balance: NOT_FROM_SPIKES
    | {
        "recurrent F": "Projection.weight",
        "leaky dendrite": "Dendrite.equations",
        **dict.fromkeys(["two populations", "rate unit"], "Projection.source"),
        "scheme with a depressing soma": "Rule.delivers",
    },
    dendritic_balance: NOT_FROM_SPIKES
    | {
        "timing on the soma": "Population.dendrite",
        "tied": "Population.dendrite",
        "clustered": "Population.compartments",
    },
    to_neo: {"reset of z": "reset changes z"},
    weights: {},
    point_neurons: {
        "delivers": "Rule.delivers",
        "scheme with depressing input": "Rule.delivers",
        "leaky dendrite": "Dendrite.equations",
        "teacher": "Dendrite.equations",
    },
    pruning: {
        "connect": "Projection.connect",
        **dict.fromkeys(["same_input", "radius", "scheme with radius"], "Projection.same_input"),
        **dict.fromkeys(["timing on the soma", "tied"], "needs dendritic inhibition"),
        **dict.fromkeys(["kinds", "teacher"], "Population.dendrite"),
        "coupling": "Dendrite.coupling",
        "leaky dendrite": "Dendrite.equations",
    },
    radius: {
        **dict.fromkeys(["connect", "same_input"], "Projection.connect"),
        **dict.fromkeys(["pruned", "pruned scheme"], "Projection.same_input"),
        "kinds": "same_input leaves neurons_to_neurons_apical no synapse",
        "tied": "Population.tied",
        "coupling": "Dendrite.coupling",
    },
    export: {},
    protocol: DELAYED
    | {
        **dict.fromkeys(["delivers", "scheme with depressing input"], "Rule.delivers"),
        **dict.fromkeys(["own tau", "values for each neuron"], "Population.tau"),
        "jumps": "Projection.weight",
        "reads its ends": "Rule.equations",
        "on_image": "on_image",
        "coupling": "Dendrite.coupling",
        "Poisson": "Poisson.tau",
        "Recorded": "Recorded.tau",
        "tied": "no local rule",
    },
    record: {},
}
QUICK = ("delivers", "scheme with a set delay")


def marks_of(tool, name):
    if tool is record:  # Each of these cells compiles.
        return pytest.mark.thorough if name in ("delays", "same_input") else pytest.mark.slow
    return () if name in QUICK else pytest.mark.thorough


CELLS = [
    pytest.param(tool, name, id=f"{name}-{tool.__name__}", marks=marks_of(tool, name))
    for name in FEATURES
    for tool in REFUSED
]


@pytest.mark.parametrize(("tool", "name"), CELLS)
def test_a_tool_agrees_with_the_simulation_or_refuses_by_name(tool, name, tmp_path):
    if name not in REFUSED[tool]:
        tool(name, tmp_path)
        return
    with pytest.raises(db.DendbalError, match=REFUSED[tool][name]):
        tool(name, tmp_path)


def fields_set_in(value):
    """The class and the name of each field within a value that differs from its default."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
            if default is dataclasses.MISSING or not same(getattr(value, field.name), default):
                yield type(value), field.name
            yield from fields_set_in(getattr(value, field.name))
    elif isinstance(value, Mapping):
        yield from fields_set_in((*value, *value.values()))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from fields_set_in(item)


def subclasses(kind):
    return [found for each in kind.__subclasses__() for found in (each, *subclasses(each))]


def test_every_field_of_every_part_is_set_in_some_feature():
    kinds = [x for x in (db.Scheme, *subclasses(Described)) if x.__module__.startswith("brian_dendbal")]
    every = {(kind, x.name) for kind in filter(dataclasses.is_dataclass, kinds) for x in dataclasses.fields(kind)}
    assert every - {*fields_set_in([feature.network for feature in FEATURES.values()])} == set()
    assert {name for refused in REFUSED.values() for name in refused} <= FEATURES.keys()


@dataclasses.dataclass(frozen=True, eq=False)
class Unreliable(db.Projection):
    failures: float = dataclasses.field(default=0.0, kw_only=True)


@pytest.mark.parametrize(
    "call",
    [
        lambda network: db.configure("bars", network, pruned=0.5),
        lambda network: db.configure("bars", network, radius=1),
        lambda network: stdp.simulate(stdp.Protocol(input=0 * ms), network),
        lambda network: untrained(db.configure(network)).with_somatic_inhibition(),
        lambda network: db.measures.balance(untrained(db.configure(network)), None),
    ],
)
def test_a_field_that_no_tool_knows_is_refused_by_each(call):
    known = circuit()
    cells = known.main_population
    unknown = Unreliable(cells, cells.dendrites, BALANCE, name="dendritic", failures=0.2)
    with pytest.raises(db.DendbalError, match=r"cannot handle Unreliable\.failures of 'dendritic'"):
        call(replace(known, projections=[known.projections[0], unknown]))
