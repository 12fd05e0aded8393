"""Dendrites, bounds, spike-triggered rules and users' own wiring, against loops that share no code with them."""

import brian2 as b2
import numpy as np
import pytest
import reference
from brian2 import Hz, ms

import brian_dendbal as db

FORMS = ["stepwise", "windowed"]
PLAIN, SOMATIC = db.SCHEMES["simultaneous"], db.SCHEMES["somatic"]
HEBB, BALANCE = SOMATIC.feedforward, SOMATIC.somatic
IMAGES, STEPS = np.random.default_rng(0).random((3, 4)), 20
SMALL = dict(neurons=3, dt=1 * ms, presentation=STEPS * ms, rate=100 * Hz, du=1, eta_du=0, eta_F=1e-3, eta_W=2e-3)


def build(scheme, form="windowed", images=IMAGES, **settings):
    return db.build(db.configure("custom", scheme, form=form, **SMALL | settings), images)


def run(model, steps, *names):
    """Returns each named group's spikes as steps x neurons."""
    monitors = [b2.SpikeMonitor(model[name]) for name in names]
    model.network.add(monitors)
    model.network.run(steps * ms, namespace={})
    rasters = [np.zeros((steps, len(model[name]))) for name in names]
    for raster, monitor in zip(rasters, monitors, strict=True):
        raster[np.rint(monitor.t / ms).astype(int), monitor.i[:]] = 1
        assert raster.any()
    return rasters


def record(model, group, variable):
    model.network.add(monitor := b2.StateMonitor(group, variable, record=True))
    return lambda: np.array(getattr(monitor, variable)).T


@pytest.mark.parametrize("form", FORMS)
def test_interneurons_with_leaky_saturating_dendrites_bounds_and_a_mask(form):
    dendrite = db.Dendrite("dv/dt = (drive + feedback + 0.1*z_j - v)/(3*ms) : 1\nu = v : 1\noutput = tanh(u) : 1")
    coding, others = db.Population("coding", dendrite=dendrite), db.Population("others", 2, tau=4 * ms, rate=200 * Hz)
    projections = [
        db.Projection(db.INPUT, coding.dendrites, "dF/dt = eta_F*z_j*x_i*(1 - abs(u)) : 1", name="F", initial=0.3),
        db.Projection(others, coding.dendrites, db.Rule(BALANCE, bounds=(-0.104, 1)), name="V", initial=-0.1),
        db.Projection(coding, coding.dendrites, BALANCE, name="A", connect="i == j", initial=-0.2),
        db.Projection(coding, others, HEBB, name="B", initial=0.4, eta=5e-4 / ms),
        db.Projection(others, others, BALANCE, name="J", initial=-0.3),
    ]
    model = build(db.Circuit("all", projections, decode=coding), form)
    assert str(model).count("Windowed") == (6 if form == "windowed" else 0)
    potentials = [record(model, model[name], "u") for name in ("coding", "others")]
    fired, also_fired = run(model, 80, "coding", "others")

    own = np.eye(3)[:, None]
    w = dict(F=np.full((3, 4), 0.3), V=np.full((3, 4, 2), -0.1), A=-0.2 * own * np.ones((3, 4, 3)))
    w |= dict(B=np.full((2, 3), 0.4), J=np.full((2, 2), -0.3))
    z, y, v, pending = np.zeros(3), np.zeros(2), np.zeros((3, 4)), dict.fromkeys(w, 0)
    for n in range(80):
        x = reference.faded_input(IMAGES, n, STEPS, 6)
        v += (w["F"] * x + w["V"] @ y + w["A"] @ z + 0.1 * z[:, None] - v) * (1 - np.exp(-1 / 3))
        soma = w["B"] @ z + w["J"] @ y
        np.testing.assert_allclose(potentials[0]()[n], np.tanh(v).sum(axis=1), atol=1e-12)
        np.testing.assert_allclose(potentials[1]()[n], soma, atol=1e-12)
        change = dict(F=1e-3 * z[:, None] * x * (1 - abs(v)), V=-2e-3 * v[..., None] * y, J=-2e-3 * np.outer(soma, y))
        change |= dict(A=-2e-3 * v[..., None] * z * own, B=5e-4 * y[:, None] * (z - w["B"] * y[:, None]))
        pending = {name: pending[name] + change[name] for name in w}
        if form == "stepwise" or (n + 1) % STEPS == 0:
            w, pending = {name: w[name] + pending[name] for name in w}, dict.fromkeys(w, 0)
            w["V"] = w["V"].clip(-0.104, 1)
        z, y = z * np.exp(-1 / 10) + fired[n], y * np.exp(-1 / 4) + also_fired[n]
    state = model.state()
    for name, wanted in w.items():
        np.testing.assert_allclose(state[f"{name}.{'F' if name in 'FB' else 'W'}"], wanted, atol=1e-12)
    np.testing.assert_allclose(state["W"], w["A"].sum(axis=1), atol=1e-12)


PAIR = db.Rule(
    "F : 1\ndr/dt = -r/(17*ms) : 1 (event-driven)\ndo/dt = -o/(34*ms) : 1 (event-driven)",
    on_pre="F -= 0.01*o\nr += 1",
    on_post="F += 0.02*r\no += 1",
)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("base", [SOMATIC, PLAIN], ids=["soma", "dendrites"])
def test_pair_stdp_on_poisson_inputs_sums_over_all_pairs(base, form):
    model = build(base.variant("pair", feedforward=PAIR, input=db.Poisson(300 * Hz)), form)
    assert model.form == form
    before, after = run(model, 60, "poisson", "neurons")
    lag = np.subtract.outer(np.arange(60), np.arange(60))
    window = np.where(lag >= 0, 0.02 * np.exp(-lag / 17), -0.01 * np.exp(lag / 34))
    np.testing.assert_allclose(model.state()["F"], after.T @ window @ before, atol=1e-12)
    model.control.learning, learned = 0, model.state()["F"]
    model.network.run(20 * ms, namespace={})
    np.testing.assert_array_equal(model.state()["F"], learned)


def test_poisson_inputs_fire_by_their_pixels_and_have_them_as_their_mean():
    pixels = np.repeat([0, 0.25, 1], 400)
    model = build(SOMATIC.variant("spiking", input=db.Poisson(200 * Hz)), images=pixels[None], neurons=1, eta_F=0)
    trace = record(model, model["poisson"], "z")
    [fired] = run(model, 300, "poisson")
    assert fired.reshape(-1, 3, 400).mean(axis=(0, 2)) == pytest.approx([0, 0.05, 0.2], rel=0.07)
    assert trace()[80:].reshape(-1, 3, 400).mean(axis=(0, 2)) == pytest.approx([0, 0.25, 1], rel=0.07)
    with pytest.raises(db.DendbalError, match="must not be negative"):
        build(SOMATIC.variant("spiking", input=db.Poisson()), images=IMAGES - 0.5)


@pytest.mark.parametrize("form", FORMS)
def test_a_user_s_spikes_are_the_input(form):
    group = b2.SpikeGeneratorGroup(3, [0, 2, 2], [0, 5, 19] * ms, dt=1 * ms)
    config = db.configure("custom", SOMATIC.variant("fixed", initial={"F": 0.5}), form=form, **SMALL | {"eta_F": 0})
    model = db.build(config, source=group)
    model.network.add(group)
    x, drive = record(model, model.inputs, "x"), record(model, model.neurons, "drive")
    model.network.run(40 * ms, namespace={})
    lag = np.arange(40)[:, None] - [1, 6, 20]
    wanted = np.where(lag >= 0, np.exp(-lag / 10), 0) @ [[1, 0, 0], [0, 0, 1], [0, 0, 1]]
    assert model.form == form
    np.testing.assert_allclose(x(), wanted, atol=1e-12)
    np.testing.assert_allclose(drive()[:, 0], 0.5 * wanted.sum(axis=1), atol=1e-12)


@pytest.mark.slow
def test_two_models_in_one_network_end_as_they_do_alone():
    neuron = db.Neuron(threshold="u > 0.3 + z")
    schemes = [x.variant("quiet", neuron=neuron, initial={"F": 0.3}) for x in (PLAIN, SOMATIC)]
    alone, together = ([build(scheme) for scheme in schemes] for _ in range(2))
    for network in (*(model.network for model in alone), b2.Network(*(model.network for model in together))):
        network.run(40 * ms, namespace={})
    for first, second in zip(alone, together, strict=True):
        assert first.state()["D"].any()
        np.testing.assert_equal(first.state(), second.state())


@pytest.mark.parametrize("form", FORMS)
def test_schedules_multiply_any_rate_or_constant(form):
    ramp = SOMATIC.variant("ramp", feedforward="dF/dt = eta_F*gain : 1", constants={"gain": 2})
    schedule = {"feedforward.eta": {0: 0, 1: 1}, "gain": {3: 0.25}, "eta_F": {4: -1}}
    model = build(ramp, form, schedule=schedule, late_from=2, late_factor_F=0.5, **{"feedforward.eta": 1e-4})
    model.network.run(5 * STEPS * ms, namespace={})
    np.testing.assert_allclose(model.state()["F"], 1e-4 * STEPS * 2 * (0 + 1 + 0.5 + 0.125 - 0.125))


def test_a_schedule_may_be_text_and_is_scaled():
    config = db.configure("bars", schedule="eta_F 0:0 5000:1; F_min 8000:0.5", scale=0.1)
    assert config.schedule == {"eta_F": {0: 0, 500: 1}, "F_min": {800: 0.5}}


@pytest.mark.parametrize(
    ("rule", "how"),
    [
        ("dF/dt = eta_F*z_j*(x_i - F*u) : 1", "Windowed, because every term has a closed sum"),
        ("dF/dt = eta_F*z_j*x_i - F/(100*second) : 1", "Windowed, because every term has a closed sum"),
        ("dF/dt = eta_F*z_j*clip(u, 0, inf) : 1", "at every step: z_j*clip(drive + feedback, 0, inf)"),
        ("dF/dt = eta_F*z_j**2*x_i*int(t < 1*second) : 1", "at every step: z_j**2*int("),
        ("dF/dt = eta_F*tanh(x_i - F) : 1", "differs between synapses"),
        ("dF/dt = eta_F*z_j*rand() : 1", "Stepwise, because each synapse draws noise"),
        ("dF/dt = 100*eta_F*z_j*(1 - F) : 1", "too fast for the windowed form"),
        ("dF/dt = eta_F*x_i*c : 1\ndc/dt = z_j*(1 - c)/(200*ms) : 1", "in dc/dt is too fast"),
        ("dF/dt = eta_F*c : 1\ndc/dt = 1e-4*(x_i - tanh(1e4*c))/(20*ms) : 1", "not a polynomial"),
    ],
)
def test_work_is_chosen_term_by_term_and_the_printout_says_why(rule, how):
    model = build(PLAIN.variant("mine", feedforward=rule))
    feedforward, dendritic = str(model).split("Projection 'feedforward'")[1].split("Projection 'dendritic'")
    assert model.form == "windowed" and how in feedforward and "Windowed" in dendritic


A, B = db.Population("a", dendrite=db.Dendrite()), db.Population("b", 2)


def circuit(*more, rule=HEBB, **options):
    return db.Circuit("mine", [db.Projection(db.INPUT, A, rule, name="first", **options), *more], decode=A)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: circuit(db.Projection("c", A, BALANCE)), "Unknown source 'c' of the projection onto 'a'"),
        (lambda: circuit(db.Projection(A, "b", BALANCE)), "Unknown target 'b'"),
        (lambda: circuit(db.Projection(A, B.dendrites, BALANCE)), "'b' has no dendrites"),
        (lambda: circuit(db.Projection(B, A, "dW/dt = eta_W*x_i : 1")), "name in the b_to_a rule: 'x_i'"),
        (lambda: circuit(db.Projection(B, A, "dB/dt = eta_W : 1")), "b_to_a rule must define dF/dt or dW/dt"),
        (lambda: circuit(db.Projection(db.Population("a"), B, HEBB)), "two parts named 'a'"),
        (lambda: circuit(rule=BALANCE), "first rule must define F"),
        (lambda: circuit(rule=PAIR), "first rule has on_pre, but its source has no spikes"),
        (lambda: circuit(rule=db.Rule("F : 1", on_post="G = 1")), "first rule changes: 'G'"),
        (lambda: circuit(rule=db.Rule("F : 1", on_post="u += 1")), "first rule cannot change u"),
        (lambda: circuit(rule="F : 1\ndr/dt = (u - r)/ms : 1 (event-driven)"), "r in the first rule cannot be event"),
        (lambda: circuit(rule=db.Rule(HEBB, bounds=(0.1, 1))), "F of the first rule starts at 0, outside its bounds"),
        (lambda: circuit(rule=db.Rule(HEBB, bounds=(1, 0))), "bounds must be"),
        (lambda: circuit(initial=np.ones((4, 3))), r"first.F must be a number, or an array of the shape \(3, 4\)"),
        (lambda: circuit(initial=1 * ms), "first.F must be in the unit 1"),
        (lambda: circuit(connect="i == k"), "`connect` of first"),
        (lambda: circuit(connect=0.5), "`connect` of first must be a condition"),
        (lambda: circuit(rule="F : 1", eta=1e-4), "first.eta has no effect"),
        (lambda: db.Circuit("mine", [db.Projection(db.INPUT, B, HEBB)], decode=A), "reaches 'a'"),
        (lambda: PLAIN.variant("mine", dendrite=db.Dendrite("output = x_i : 1")), "dendrite of 'neurons': 'x_i'"),
        (lambda: PLAIN.variant("mine", dendrite=db.Dendrite("u = drive*mV : volt")), "u in the dendrite"),
        (lambda: PLAIN.variant("mine", neuron=db.Neuron(reset="u = 0")), "cannot change u"),
    ],
)
def test_a_wrong_circuit_gets_an_error_that_names_the_place(make, message):
    with pytest.raises(db.DendbalError, match=message):
        build(make())


def test_a_dendrite_or_a_neuron_may_lose_its_leak():
    shunted = "d{0}/dt = (1 - {1}*{0})/(5*ms) : 1"
    chain = "da/dt = (1 - a)/tau : 1\ndb/dt = (a - b)/tau_b : 1"
    parts = dict(dendrite=db.Dendrite(f"{shunted.format('v', 'z_j')}\n{chain}"), constants={"tau_b": 10 * ms})
    model = build(PLAIN.variant("silent", neuron=db.Neuron(shunted.format("w", "z"), "False"), **parts))
    model.network.run(10 * ms, namespace={})
    state = model.state()
    assert (state["v_dendrites"], state["w"]) == (pytest.approx(2), pytest.approx(2))
    assert state["b_dendrites"] == pytest.approx(1 - 2 / np.e, abs=0.02)


@pytest.mark.parametrize("form", FORMS)
def test_a_masked_rule_may_divide_by_its_weight(form):
    rule = "dF/dt = eta_F*(0.02/F - F) : 1"
    model = build(circuit(rule=rule, connect="i != j", initial=0.1), form, eta_F=1e-4)
    model.network.run(STEPS * ms, namespace={})
    np.testing.assert_allclose(model.state()["first.F"], (1 - np.eye(3, 4)) * (0.1 + 2e-4), atol=1e-6)


def test_a_poisson_input_follows_its_own_schedule_alone():
    spiking = SOMATIC.variant("spiking", input=db.Poisson(500 * Hz))
    model = build(spiking, schedule={"rate": {0: 0}, "poisson.rate": {1: 0}})
    [fired] = run(model, 3 * STEPS, "poisson")
    assert not fired[STEPS:].any() and np.isfinite(model.state()["W"]).all()
