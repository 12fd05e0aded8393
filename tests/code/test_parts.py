"""Start values, sharp thresholds, methods, delays and contests, each against a closed form, and what is refused."""

from xml.etree import ElementTree

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV

import brian_dendbal as db

SEEN, HEARD, CELLS = db.Input("seen"), db.Input("heard"), db.Population("cells", 3)
KINDS = db.Population("cells", 3, dendrite={"basal": db.Dendrite(), "apical": db.Dendrite(compartments=1)})
LEAKY = db.Neuron("dv/dt = -v/(2*ms) : volt", threshold="False")


def built(*projections, decode=None, images=None, settings=(), **options):
    circuit = db.Circuit("test", projections, decode=decode, **options)
    images = images or ({name: np.ones((2, 4)) for name in circuit.inputs} or None)
    return db.build(db.configure(circuit, dt=1 * ms, **{"form": "windowed", **dict(settings)}), images)


def fixed(source, target, **options):
    return db.Projection(source, target, "F : 1", **options)


def test_initial_takes_expressions_and_the_most_specific_entry():
    first, other = db.Population("first", 400, neuron=LEAKY), db.Population("other", 2, neuron=LEAKY, du=0.25)
    projections = [
        fixed(SEEN, first, name="a", initial="0.1*rand()"),
        fixed(first, other, name="b", initial="i + N_pre*j"),
    ]
    initial = {"v": "(i + width)*mV", "other.v": [5, 6] * mV, "first.T": "randn()", "other.T": "2*du_final"}

    def start(seed):
        return built(*projections, initial=initial, constants={"width": 2}, settings={"seed": seed, "du": 0.4}).state()

    state = start(0)
    np.testing.assert_allclose(state["first.v"], (np.arange(400) + 2) / 1000)
    np.testing.assert_allclose([state["other.v"], state["other.T"]], [[0.005, 0.006], [0.8, 0.8]])
    np.testing.assert_array_equal(state["b.F"], np.arange(800).reshape(2, 400))
    assert 0 < state["a.F"].min() < 0.005 and 0.095 < state["a.F"].max() < 0.1 and 0.8 < state["first.T"].std() < 1.2
    assert np.array_equal(start(0)["a.F"], state["a.F"]) and not np.array_equal(start(1)["a.F"], state["a.F"])


def test_a_rule_is_bounded_with_the_values_that_an_expression_gives():
    def form(speed):
        rule = "dF/dt = speed*(z_j - F)/second : 1\nspeed : 1"
        return built(db.Projection(SEEN, CELLS, rule, initial={"speed": speed})).form

    assert (form("0.01*rand()"), form("100*rand()")) == ("windowed", "stepwise")


@pytest.mark.parametrize("own", [False, True])
def test_du_of_zero_is_a_sharp_threshold_from_the_first_step(own):
    cells = db.Population("cells", 2, du=0 if own else None)
    projection = fixed(db.INPUT, cells, initial=[[0.2499] * 4, [0.2501] * 4])
    circuit = db.Circuit("sharp", [projection], decode=None, initial={"T": 1})
    model = db.build(db.configure("bars", circuit, eta_T=0, **{} if own else {"du": 0}), np.ones((1, 4)))
    model.network.add(spikes := b2.SpikeMonitor(model.neurons))
    model.network.run(20 * ms, namespace={})
    assert spikes.count[:].tolist() == [0, 20]


@pytest.mark.parametrize(("method", "kept"), [(None, np.exp(-0.5)), ("euler", 0.5), ("rk2", 0.625)])
def test_a_neuron_is_integrated_by_its_method(method, kept):
    cells = db.Population("cells", 1, neuron=db.Neuron(LEAKY.equations, "False", method=method))
    model = built(db.Projection(cells, cells, "W : 1"), initial={"v": 1 * mV})
    model.network.run(3 * ms, namespace={})
    assert model.neurons.v[0] / mV == pytest.approx(kept**3)


@pytest.mark.parametrize("form", ["windowed", "stepwise"])
@pytest.mark.parametrize("kind", ["population", "poisson", "group"])
@pytest.mark.parametrize("delay", [None, 1 * ms, 60 * ms, [[2], [55], [1]] * ms], ids=["run's", "1", "60", "array"])
def test_a_spike_of_any_source_arrives_after_the_delay(form, kind, delay):
    source = {
        "population": db.Population("sender", 1, neuron=db.Neuron(threshold="t_in_timesteps == 0")),
        "poisson": db.Poisson(999.9999999 * Hz, input=SEEN),
        "group": b2.SpikeGeneratorGroup(1, [0], [0] * ms, dt=1 * ms, name="own"),
    }[kind]
    noting = db.Rule("F : 1\nfirst : 1", on_pre="first += (t_in_timesteps + 1)*int(first == 0)")
    projections = [
        fixed(source, CELLS, initial=1, delay=delay),
        db.Projection(source, CELLS, noting, name="p", delay=delay),
    ]
    images = {"seen": np.ones((1, 1))} if kind == "poisson" else None
    model = built(*projections, images=images, settings=dict(delay=6 * ms, form=form))
    model.network.add(monitor := b2.StateMonitor(model.neurons, "u", record=True), *[source] * (kind == "group"))
    model.network.run(62 * ms, namespace={})
    wanted = np.broadcast_to(np.ravel((6 * ms if delay is None else delay) / ms), 3)
    np.testing.assert_allclose([np.argmax(monitor.u > 0, axis=1), model.state()["p.first"][:, 0]], [wanted, wanted])


def test_one_spike_per_step_goes_to_the_largest_margin_and_then_to_the_lowest_index():
    cells = db.Population("cells", 4, neuron=db.Neuron(refractory=4 * ms), one_spike_per_step=True)
    start = {"F": np.array([[0.1], [0.5], [0.5], [0.3]]) * np.ones(4), "T": [1, 1, 1, 0]}
    model = built(fixed(SEEN, cells), initial=start, settings=dict(du=0, eta_T=0))
    model.network.add(spikes := b2.SpikeMonitor(model.neurons))
    model.network.run(6 * ms, namespace={})
    assert (spikes.i[:].tolist(), np.rint(spikes.t / ms).tolist()) == ([3, 1, 2, 3, 1], [0, 1, 2, 4, 5])


def test_a_user_s_own_name_wins_over_the_neuron_s():
    rule = "dF/dt = T_j/second : 1"
    model = built(db.Projection(SEEN, CELLS, rule), constants={"T_j": 5}, settings={"form": "stepwise"})
    model.network.run(10 * ms, namespace={})
    np.testing.assert_allclose(model.state()["F"], 0.05)


def test_a_circuit_shows_its_wiring_in_a_notebook():
    projections = [fixed(SEEN, KINDS["basal"]), fixed(HEARD, KINDS["apical"]), db.Projection(KINDS, KINDS, "W : 1")]
    picture = ElementTree.fromstring(db.Circuit("<a>", projections, decode={SEEN: [KINDS]})._repr_svg_())
    assert [x.text for x in picture if x.tag.endswith("text")][:5] == ["seen", "heard", "basal", "cells", "apical"]
    assert sum(x.tag.endswith("path") for x in picture) == 4


def with_neuron(neuron, **options):
    return built(fixed(SEEN, db.Population("cells", 3, neuron=neuron, dendrite=KINDS.dendrite)["basal"]), **options)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: KINDS["apicl"], "kind of dendrite of 'cells'.*Did you mean 'apical'"),
        (lambda: KINDS.dendrites, r"Choose cells\['basal'\] or cells\['apical'\]"),
        (lambda: CELLS["basal"], "has no dendrites"),
        (lambda: CELLS[:2], "no subgroups"),
        (lambda: db.INPUT[:8], "no subgroups"),
        (lambda: SEEN[:8], "no subgroups"),
        (lambda: fixed(KINDS["basal"], CELLS), "cannot be a source"),
        (lambda: fixed(CELLS, SEEN), "Unknown target"),
        (lambda: db.Population("cells", dendrite={"basal": "output = u : 1"}), "name: Dendrite"),
        (lambda: db.Neuron(method="rk5"), "Did you mean 'rk"),
        (lambda: with_neuron(db.Neuron(threshold="basal + apicl > T")), "neuron of 'cells'.*Did you mean 'apical'"),
        (lambda: with_neuron(db.Neuron("basal : 1")), "cannot define 'basal'"),
        (lambda: with_neuron(db.Neuron(), constants={"basal": 1}), "cannot define 'basal'"),
        (lambda: with_neuron(db.Neuron("dv/dt = -v**2/ms : 1", method="exact")), "method 'exact' for the neuron"),
        (lambda: built(db.Projection(SEEN, KINDS, "dF/dt = eta_F*apical : 1")), "Did you mean 'apical_j'"),
        (lambda: built(db.Projection(SEEN, CELLS, db.Rule("F : 1", on_post="T_j += 1"))), "T_j"),
        (lambda: built(fixed(SEEN, CELLS), fixed(db.INPUT, CELLS)), "only input"),
        (lambda: built(fixed(SEEN, CELLS), fixed(HEARD, CELLS), decode=CELLS), "Say which is decoded"),
        (lambda: built(fixed(SEEN, CELLS), fixed(HEARD, CELLS), fixed(db.Poisson(), CELLS)), "Give 'poisson' one"),
        (lambda: built(fixed(SEEN, CELLS), decode={"seen": [CELLS]}), "keys of `decode` are Inputs"),
        (lambda: built(fixed(SEEN, CELLS), decode={CELLS: [SEEN]}), "keys of `decode` are Inputs"),
        (lambda: built(fixed(SEEN, CELLS), decode={SEEN: [CELLS, CELLS]}), "twice"),
        (lambda: built(fixed(SEEN, CELLS), fixed(db.Input("cells"), CELLS)), "two parts named 'cells'"),
        (lambda: built(fixed(SEEN, KINDS["basal"], name="cells_apical")), "'cells_apical': it is taken"),
        (lambda: built(fixed(SEEN, CELLS), images={"sen": np.ones((2, 4))}), "Did you mean 'seen'"),
        (lambda: built(fixed(SEEN, CELLS), fixed(HEARD, CELLS), images={"seen": np.ones((2, 4))}), "lacks.*'heard'"),
        (lambda: built(fixed(SEEN, CELLS, delay=3 * ms)), "delay cannot act"),
        (lambda: built(fixed(CELLS, CELLS, delay=2.5 * ms)), r"cells_to_cells.delay = 2.5 ms must be 1 to 1,000"),
        (lambda: built(fixed(CELLS, CELLS, delay=[1, 2] * ms)), r"shape \(3, 3\)"),
        (lambda: fixed(CELLS, CELLS, delay=3), "with its unit"),
        (lambda: setattr(built(fixed(CELLS, CELLS, name="p"))["p"], "delay", 3 * ms), r"Projection\(..., delay="),
        (lambda: built(fixed(SEEN, CELLS), initial={"cell.T": 1}), "Did you mean 'cells.T'"),
        (lambda: built(fixed(SEEN, CELLS), initial={"D": 1}), "Unknown variable"),
        (lambda: built(fixed(SEEN, CELLS, initial="0.1*rnd()")), "Did you mean 'rand'"),
        (lambda: built(fixed(SEEN, CELLS, initial="rand()*mV")), "must be in the unit 1"),
        (lambda: built(fixed(SEEN, CELLS, initial="1/i")), "finite"),
        (lambda: fixed(SEEN, CELLS, initial="__import__('os')"), "Cannot use the initial value of F"),
        (lambda: built(fixed(CELLS, CELLS), settings={"duration": 150 * ms}), "whole number of presentations"),
        (lambda: built(fixed(CELLS, CELLS), settings={"duration": 200 * ms, "images": 2}), "either duration or images"),
        (lambda: built(db.Projection(KINDS, KINDS["basal"], "W : 1"), settings={"pruned": 0.5}), "named kinds"),
    ],
)
def test_a_wrong_circuit_is_refused_with_the_place_and_the_cause(mistake, message):
    with pytest.raises(db.DendbalError, match=message):
        mistake()


def test_what_is_probably_a_mistake_gets_a_notice(caplog):
    plain = db.Population("plain", 3, dendrite=db.Dendrite("output = tanh(u) : 1"), neuron=db.Neuron(method="rk4"))
    reading = db.Projection(plain, plain, "dW/dt = -eta_W*z_k*feedback : 1")
    projections = [
        fixed(SEEN, plain.dendrites),
        fixed(CELLS, plain.dendrites),
        db.Projection(plain, plain.dendrites, "W : 1"),
    ]
    built(*projections, reading, settings={"eta_D": 1e-5})
    for words in (
        "share the 4 compartments",
        "counts as the soma's drive",
        "method has no effect",
        "eta_D has no effect",
    ):
        assert words in caplog.text
