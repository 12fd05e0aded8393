"""Rules in Brian2's own synapse language, against the same network written in plain Brian2."""

import brian2 as b2
import exported
import numpy as np
import pytest
from brian2 import Hz, ms, mV
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db

STEPS, IMAGES = 40, 3
SETTINGS = dict(dt=1 * ms, presentation=STEPS * ms, images=IMAGES, test_images=1)
LIF = """dv/dt = (bias - v + gap + slow + from_rates)/(10*ms) : volt (unless refractory)
    dslow/dt = -slow/(15*ms) : volt
    bias : volt (constant)
    gap : volt
    from_rates : volt
    count : 1"""
RATE = "dr/dt = (tanh(heard) - r)/(20*ms) : 1\ndheard/dt = -heard/(12*ms) : 1"
GAP = "g : 1\ngap_post = g*(v_pre - v_post) : volt (summed)"
READOUT = "w : volt\nfrom_rates_post = w*r_pre : volt (summed)"
PLASTIC = "w : volt\ndrecent/dt = -recent/(8*ms) : 1 (event-driven)"
ON_PRE, ON_POST = "slow_post += w*(1 + v_pre/(50*mV))\nrecent += 1", "w += 0.05*mV*recent*(1 + int(i > j))"
ON_IMAGE = "w -= 0.02*mV*count_pre*count_post"
FOLLOWING = "dw/dt = (v_pre/(20*mV) - r_post*w)/(100*ms) : 1"
BIAS, JUMPS = [24, 27, 31, 35] * mV, np.random.default_rng(0).uniform(-3, 1, (4, 4)) * mV
DELAYS = np.random.default_rng(1).integers(0, 4, (4, 4)) * ms


def circuit():
    neuron = db.Neuron(LIF, "v > 15*mV", "v = 0*mV; count += 1", 2 * ms, method="euler", on_image="count = 0")
    cells = db.Population("cells", 4, neuron=neuron)
    rates = db.Population("rates", 2, neuron=db.Neuron(RATE, threshold=None, method="euler"))
    plastic = db.Rule(PLASTIC, ON_PRE, ON_POST, bounds=(0 * mV, 1.2 * mV), on_image=ON_IMAGE)
    projections = [
        db.Projection(cells, cells, GAP, name="gaps", initial=0.2, connect="i != j"),
        db.Projection(cells, cells, db.Rule("w : volt", on_pre="v += w"), name="jumps", initial=JUMPS, delay=DELAYS),
        db.Projection(cells, cells, plastic, name="plastic", weight="w", initial=1 * mV, delay=2 * ms),
        db.Projection(cells, rates, db.Rule(FOLLOWING, on_pre="heard_post += w"), name="heard", initial=0.3),
        db.Projection(rates, cells, READOUT, name="back", initial="(i - 0.6*j)*2*mV"),
    ]
    return db.Circuit("mixed", projections, decode=None, initial={"bias": BIAS})


def in_plain_brian(learning=True):
    """The last values by the keys of a state, v and r at the end of each step, and the spikes."""
    b2.defaultclock.dt = 1 * ms
    cells = b2.NeuronGroup(4, LIF, "euler", threshold="v > 15*mV", reset="v = 0*mV; count += 1", refractory=2 * ms)
    rates = b2.NeuronGroup(2, RATE, "euler")
    bounded = "\nw = clip(w, 0*mV, 1.2*mV)"
    gaps, back = b2.Synapses(cells, cells, GAP), b2.Synapses(rates, cells, READOUT)
    jumps = b2.Synapses(cells, cells, "w : volt", on_pre="v_post += w")
    plastic = b2.Synapses(cells, cells, PLASTIC, ON_PRE, on_post=ON_POST + bounded if learning else None, delay=2 * ms)
    following = f"{FOLLOWING} (clock-driven)" if learning else "w : 1"
    heard = b2.Synapses(cells, rates, following, on_pre="heard_post += w", method="euler")
    gaps.connect("i != j")
    for synapses in (jumps, plastic, heard, back):
        synapses.connect()
    cells.bias, gaps.g, plastic.w, heard.w, back.w = BIAS, 0.2, 1 * mV, 0.3, "(i - 0.6*j)*2*mV"
    jumps.w, jumps.delay = JUMPS.T.ravel(), DELAYS.T.ravel()
    jumps.pre.order = -2  # `plastic` reads the v that these change.
    monitors = [b2.StateMonitor(*pair, record=True, when="before_thresholds") for pair in ((cells, "v"), (rates, "r"))]
    spikes = b2.SpikeMonitor(cells)
    network = b2.Network(cells, rates, gaps, back, jumps, plastic, heard, spikes, *monitors)
    for _ in range(IMAGES):
        network.run(STEPS * ms, namespace={})
        if learning:
            plastic.w = "clip(w - 0.02*mV*count_pre*count_post, 0*mV, 1.2*mV)"
        cells.count = 0
    state = {"cells.v": cells.v_[:], "cells.slow": cells.slow_[:], "rates.r": rates.r[:]}
    state |= {"plastic.w": plastic.w_[:].reshape(4, 4).T, "heard.w": heard.w[:].reshape(4, 2).T}
    assert len(spikes.t) > 30 and (not learning or len(np.unique(plastic.w_[:])) > 8)
    return state, monitors[0].v.T, monitors[1].r.T, (np.rint(spikes.t / ms), spikes.i[:])


def assert_state(found):
    for key, wanted in in_plain_brian()[0].items():
        assert_allclose(np.reshape(found[key], wanted.shape, order="F"), wanted, rtol=1e-9, err_msg=key)


def test_a_built_network_is_plain_brian():
    model = db.build(db.configure(circuit(), **SETTINGS))
    model.network.run(IMAGES * STEPS * ms, namespace={})
    assert_state(model.state())
    assert "gap_post = g*(v_pre - v_post)" in repr(model)


def test_an_exported_network_is_plain_brian(tmp_path):
    script = db.export(db.configure(circuit(), **SETTINGS), tmp_path)
    assert_state(exported.run_here(script, IMAGES * STEPS))


@pytest.mark.thorough
def test_training_is_plain_brian_and_resumes(tmp_path):
    assert_state(db.train(circuit(), progress=False, **SETTINGS).state)
    db.train(circuit(), out=tmp_path / "run.h5", progress=False, **SETTINGS | {"images": 1})
    run = db.resume(tmp_path / "run.h5", more_images=IMAGES - 1, progress=False)
    assert_state(run.state)
    assert list(db.load(tmp_path / "run.h5").rate_curves) == ["cells"] and not run.warnings
    assert "rates.T" not in run.state and db.plot(run)


@pytest.mark.thorough
@pytest.mark.parametrize("learn", [False, True])
def test_a_recording_is_plain_brian(learn):
    config = db.configure(circuit(), **SETTINGS)
    options = dict(duration=IMAGES * STEPS * ms, settle=0 * ms, learn=learn)
    recording = db.record(config, variables=["cells.v", "rates.r"], **options)
    _, v, r, (steps, neurons) = in_plain_brian(learn)
    assert_allclose(recording["cells.v"][0] / mV, v / mV, rtol=0, atol=1e-9)
    assert_allclose(recording["rates.r"][0], r, rtol=0, atol=1e-9)
    assert_array_equal(np.nonzero(recording["cells.spikes"][0]), (steps, neurons))
    titles = [axes.get_title(side) for axes in recording.plot().axes for side in ("left", "center")]
    assert "spikes of cells" in titles and "spikes of rates" not in titles


def run_for(projections, steps=1, images=None, **options):
    settings = {name: options.pop(name) for name in ("schedule",) if name in options}
    network = db.Circuit("small", projections, **{"decode": None} | options)
    model = db.build(network, images, dt=1 * ms, presentation=5 * ms, fade=0 * ms, **settings)
    model.network.run(steps * ms, namespace={})
    return model


REGULAR = db.Population("regular", 2, neuron=db.Neuron("v : volt\nI : 1", "t_in_timesteps % 2 == 0"))
SILENT = db.Population("silent", 2, neuron=db.Neuron("dr/dt = (u - r)/(10*ms) : 1", threshold=None))


def test_a_conductance_goes_on_while_learning_is_off_and_a_weight_stands_still():
    rule = db.Rule("w : 1\ndg/dt = -g/(10*ms) : 1\nI_post = g : 1 (summed)", on_pre="g += w\nw += 1")
    network = db.Circuit("small", [db.Projection(REGULAR, REGULAR, rule, weight="w", initial=1)], decode=None)
    model = db.build(network, dt=1 * ms)
    model.control.learning = 0
    model.network.run(3 * ms, namespace={})
    state = model.state()
    assert_allclose(state["regular_to_regular.w"], 1)
    assert_allclose(state["regular_to_regular.g"], 1 + 0.9**2)


def test_brians_names_for_the_papers_signals_keep_a_rule_windowed():
    scheme = db.SCHEMES["simultaneous"].variant("spelt", dendritic="dW/dt = -eta_W*z_pre*u_post : 1")
    text = repr(db.build("bars", np.ones((1, 4)), scheme=scheme, form="windowed"))
    assert "dW/dt = -eta_W*z_k*u" in text and "Stepwise" not in text


def test_i_and_j_count_units_also_behind_a_delay_line_and_on_dendrites():
    index = "i + 10*j + 100*N_pre + 1000*N_post"
    cells = db.Population("cells", 3, dendrite=db.Dendrite(compartments=2))
    late = db.Rule("w : 1", on_pre=f"w = {index}\nv_post += 0*mV")
    projections = [
        db.Projection(REGULAR, REGULAR, late, name="late", weight="w", delay=[[1, 2], [2, 1]] * ms),
        db.Projection(REGULAR, cells.dendrites, db.Rule("W : 1", on_pre=f"W = {index}"), name="up"),
    ]
    state = run_for(projections, 4).state()
    assert_array_equal(state["late.w"], [[2200, 2201], [2210, 2211]])
    assert_array_equal(state["up.W"], np.repeat([[[3200, 3201]], [[3210, 3211]], [[3220, 3221]]], 2, axis=1))


def test_a_unit_without_spikes_sends_its_x_through_F():
    neuron = db.Neuron("dx/dt = (u - x)/(2*ms) : 1", threshold=None)
    rates = db.Population("rates", 1, neuron=neuron)
    wiring = [db.Projection(db.INPUT, rates, "F : 1", initial=1), db.Projection(rates, SILENT, "F : 1", initial=3)]
    model = run_for(wiring, 4, np.ones((1, 1)))
    assert_allclose(model["silent"].drive[:], 3 * (1 - np.exp(-3 / 2)))


def test_a_threshold_that_on_image_moves_stands_still_in_tests():
    cells = db.Population("cells", 1, neuron=db.Neuron("n : 1", "False", on_image="T += 1; n += 1"), eta_T=0)
    model = run_for([db.Projection(cells, cells, "W : 1")], 10, initial={"T": 0})
    model.control.learning = 0
    model.network.run(5 * ms, namespace={})
    assert (model.neurons.T[0], model.neurons.n[0]) == (2, 3)


def test_each_neuron_has_its_own_rate_and_tau():
    rates, taus = [10, 40] * Hz, [4, 25] * ms
    dendrite = db.Dendrite("output = tau/ms : 1", compartments=1)
    neuron = db.Neuron("seen = rate : Hz", "t_in_timesteps == 0")
    cells = db.Population("cells", neuron=neuron, dendrite=dendrite, rate=rates, tau=taus)
    rule = db.Projection(cells, cells, "dW/dt = tau*rate/second : 1", initial="tau/ms", name="own")
    model = run_for([rule], 4, schedule={"rate": {0: 2}})
    assert_allclose(model.neurons.z[:], np.exp(-3 * ms / taus))
    assert_allclose(model.neurons.seen_[:], 2 * rates / Hz)
    assert_allclose(model.dendrites.output[:], taus / ms)
    assert_allclose(model.state()["own.W"][:, 0], taus / ms + 0.004 * 2 * taus * rates)
    p, eta_T = np.asarray(rates * ms), float(db.configure("custom").parameters.eta_T * ms)
    first_du = db.configure("custom").parameters.first_du
    assert_allclose(model.neurons.T[:], -first_du * np.log(p / (1 - p)) + eta_T * (1 - 4 * 2 * p))


def test_neurons_compete_by_the_margin_that_is_given():
    cells = db.Population("cells", 3, neuron=db.Neuron("v : 1\nn : 1", "True", "n += 1"), one_spike_per_step="v - n")
    model = run_for([db.Projection(cells, cells, "W : 1")], 4, initial={"v": [0, 2.5, 1]})
    assert_array_equal(model.neurons.n[:], [0, 3, 1])


JUMP = db.Rule("w : volt", on_pre="v_post += w")
SUM = "w : 1\nI_post = w : 1 (summed)"
MISTAKES = [
    (
        lambda: db.Projection(REGULAR, REGULAR, "dw/dt = 1*Hz : 1"),
        "must define dF/dt or dW/dt, .* or change its target",
    ),
    (lambda: db.Projection(REGULAR, REGULAR, f"a : 1\n{SUM}"), "has the variables a, w. Name its weight"),
    (lambda: db.Projection(REGULAR, REGULAR, SUM, weight="g"), "Unknown weight"),
    (lambda: db.Projection(REGULAR, REGULAR, db.Rule(SUM, on_pre="w += 1")), "may be a weight or a conductance"),
    (lambda: db.Projection(REGULAR, REGULAR, SUM, weight=None, initial=1), "has no weight"),
    (lambda: db.Projection(REGULAR, REGULAR, JUMP.variant(delivers="0.5")), "Write the factor into `on_pre`"),
    (lambda: db.Projection(REGULAR, REGULAR, "W : 1", delay=0 * ms), "must be a positive time"),
    (lambda: [db.Projection(REGULAR, REGULAR, db.Rule("w : volt", on_pre="v_pre += w"))], "sets v_pre"),
    (lambda: [db.Projection(REGULAR, REGULAR, db.Rule("w : 1", on_pre="T_post += w"))], "sets T_post"),
    (lambda: [db.Projection(REGULAR, REGULAR, db.Rule("w : 1", on_pre="u_post += w"))], "cannot change u"),
    (lambda: [db.Projection(REGULAR, REGULAR, db.Rule("w : 1", on_pre="V_post += w"))], "V_post.*v_post"),
    (lambda: [db.Projection(REGULAR, REGULAR, db.Rule("W : volt", on_pre="v += W"))], "such as w, may have any unit"),
    (lambda: [db.Projection(REGULAR, REGULAR, JUMP, initial=2)], "needs the unit of w"),
    (lambda: [db.Projection(REGULAR, REGULAR, JUMP.variant(bounds=(0, 1)))], "must have the unit of w"),
    (lambda: [db.Projection(REGULAR, REGULAR, "w : 1\ndrive_post = w : 1 (summed)")], "cannot sum into drive_post"),
    (lambda: [db.Projection(REGULAR, SILENT, "w : 1\nr_post = w : 1 (summed)")], "cannot sum into r_post"),
    (lambda: [db.Projection(REGULAR, REGULAR, SUM, name=name) for name in "ab"], "a and b both sum into I"),
    (lambda: [db.Projection(REGULAR, REGULAR, SUM, delay=1 * ms)], "it puts off `on_pre`, which the rule lacks"),
    (lambda: [db.Projection(SILENT, REGULAR, "F : 1")], "'silent' does not spike, so it has no trace"),
    (lambda: [db.Projection(SILENT, REGULAR, JUMP)], "its source has no spikes"),
    (lambda: [db.Projection(REGULAR, SILENT, db.Rule("F : 1", on_post="F += 1"))], "'silent' does not spike"),
    (lambda: [db.Projection(REGULAR, SILENT, "dF/dt = eta_F*z_j : 1")], "Unknown name .* 'z_j'"),
    (
        lambda: [db.Projection(REGULAR, REGULAR, db.Rule("", on_pre="v += v_pre"), delay=[[1, 2], [1, 1]] * ms)],
        "reads v_pre, so its synapses must all have the same delay",
    ),
    (
        lambda: [db.Projection(db.Population("a", 1, neuron=db.Neuron("x = u : 1", None)), REGULAR, "F : 1")],
        "x is the signal that 'a' sends",
    ),
    (lambda: db.Neuron(threshold=None, reset="z = 0"), "does not spike"),
    (lambda: db.Population("a", neuron=SILENT.neuron, rate=3 * Hz), "takes no rate"),
    (lambda: db.Population("a", 3, tau=[1, 2] * ms), "one for each of 3 neurons"),
    (lambda: db.Population("a", rate=[1, -2] * Hz), "positive rate"),
    (lambda: db.Poisson([1, 2] * Hz), "takes one rate and one tau"),
]


@pytest.mark.parametrize(("projections", "message"), MISTAKES, ids=[message[:30] for _, message in MISTAKES])
def test_a_mistake_is_named(projections, message):
    with pytest.raises(db.DendbalError, match=message):
        run_for(projections())
