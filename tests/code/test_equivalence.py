"""Given the same spikes, every form and target agrees with the NumPy version of the equations."""

import brian2 as b2
import numpy as np
import pytest
import small
from small import STEPS, difference, expected, run_compiled, run_in_brian, setup

import brian_dendbal as db

HOLD = {"stepwise": 1, "windowed": STEPS}


def check_in_brian(name, form, finish=lambda: None, hold=None, scheme=None, settings=None, **options):
    plan, start, eta = setup(scheme or name, form, **settings or {})
    assert len(plan.windowed) == (len(plan.projections) if form == "windowed" else 0)
    state, spikes, potentials, error = run_in_brian(plan, start, 10, finish)
    wanted, wanted_potentials, wanted_error = expected(name, start, spikes, eta, hold=hold or HOLD[form], **options)
    assert difference(state, wanted, start) < 1e-9
    assert error == pytest.approx(wanted_error, rel=1e-9)
    if (name, form) != ("analytic", "windowed"):  # There W follows -D^T D to first order only.
        np.testing.assert_allclose(potentials, wanted_potentials, rtol=0, atol=1e-9)


@pytest.mark.parametrize("form", HOLD)
@pytest.mark.parametrize("name", db.SCHEMES)
def test_numpy_target(name, form):
    check_in_brian(name, form)


@pytest.mark.parametrize("form", HOLD)
@pytest.mark.parametrize(
    "name", [x if x == "simultaneous" else pytest.param(x, marks=pytest.mark.thorough) for x in db.SCHEMES]
)
def test_own_device(name, form):
    plan, start, eta = setup(name, form)
    state, spikes, error = run_compiled(plan, start, 20)
    wanted, _, wanted_error = expected(name, start, spikes, eta, hold=HOLD[form])
    assert difference(state, wanted, start) < 1e-9
    assert error == pytest.approx(wanted_error, rel=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("name", small.SCHEMES_ONE_QUICK)
def test_stock_standalone(name, stock):
    check_in_brian(name, "stepwise", lambda: stock.build(directory=None, with_output=False))


@pytest.mark.slow
@pytest.mark.parametrize("form", HOLD)
def test_cython_target(form):
    b2.prefs.codegen.target = "cython"
    check_in_brian("simultaneous", form)


@pytest.mark.thorough
@pytest.mark.parametrize("device", ["own", pytest.param("stock", marks=pytest.mark.slow)])
def test_windows_stay_in_step_past_64_seconds(device, request, tmp_path):
    plan, start, eta = setup("simultaneous", "windowed", speed=0.005)
    presentations = 80_000 // STEPS
    if device == "own":
        state, spikes, _ = run_compiled(plan, start, presentations)
    else:
        stock = request.getfixturevalue("stock")
        state, spikes, *_ = run_in_brian(plan, start, presentations, lambda: stock.build(str(tmp_path)))
    assert difference(state, expected("simultaneous", start, spikes, eta, hold=STEPS)[0], start) < 1e-9
    assert difference(state, expected("simultaneous", start, spikes, eta)[0], start) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", db.SCHEMES)
def test_windowed_converges_to_stepwise_as_rates_shrink(name):
    """The same total learning, spread over ten times the images, leaves a tenth of the gap."""
    gaps = []
    for speed, presentations in ((1, 14), (0.1, 140)):
        plan, start, eta = setup(name, "windowed", speed)
        state, spikes, _ = run_compiled(plan, start, presentations)
        wanted = expected(name, start, spikes, eta)[0]
        gap = difference(state, wanted, start)
        gaps.append(max(gap, np.abs(state["W"] + wanted["D"].T @ wanted["D"]).max()) if name == "analytic" else gap)
    assert 0 < gaps[1] < gaps[0] / 4 and gaps[1] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("form", HOLD)
@pytest.mark.parametrize("name", ["simultaneous", "decay"])
def test_the_floor_under_the_division_by_F(name, form):
    """One presentation only: a weight that hovers at zero amplifies rounding errors, in any simulator."""
    plan, start, eta = setup(name, form, speed=1e-3)
    start["F"][:, :4] = [0, 0.001, -0.0005, -0.3]
    start["T"][:] = -1
    state, spikes, _ = run_compiled(plan, start, 1)
    assert difference(state, expected(name, start, spikes, eta, hold=HOLD[form])[0], start) < 1e-9


def test_windows_keep_what_the_rule_conserves():
    """F**2 and the autapse both integrate z_j*u. Any gain per window would pile up in a long run."""
    plan, start, eta = setup("simultaneous", "windowed", speed=0.2)
    state, spikes, _ = run_compiled(plan, start, 100)
    assert state["F"].min() > 0.05, "at the floor F_min, neither form conserves the sum"

    def drift(end):
        first, last = (
            s["F"] ** 2 + 2 * eta["F"] / eta["W"] * np.einsum("jij->ji", s["W_dendritic"]) for s in (start, end)
        )
        return np.abs(last - first).max()

    assert drift(state) < drift(expected("simultaneous", start, spikes, eta)[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["somatic", "analytic", "simultaneous"])
def test_a_burst_ends_near_the_balance_that_stepwise_weights_reach(name):
    """All neurons fire at every step, so the plain sum over a window would overshoot about tenfold."""
    plan, start, eta = setup(name, "windowed", eta_T=0)
    start["T"][:] = -1e9
    state, spikes, _ = run_compiled(plan, start, 6)
    stepwise, held = (expected(name, start, spikes, eta | {"T": 0}, hold=hold)[0] for hold in (1, STEPS))
    assert spikes.all() and np.abs(held["D"]).max() > 1e3
    for weights in ("D", {"somatic": "W", "simultaneous": "W_dendritic"}.get(name, "D")):
        np.testing.assert_allclose(state[weights], stepwise[weights], rtol=0, atol=0.02)


def test_windows_shorter_than_a_presentation():
    check_in_brian("simultaneous", "windowed", hold=10, settings={"window": "10ms"})


@pytest.mark.parametrize("form", HOLD)
@pytest.mark.parametrize("delay", [2, 5, 53])
def test_transmission_delay(form, delay):
    check_in_brian("simultaneous", form, settings={"delay": f"{delay}ms", "speed": 0.1}, delay=delay)


@pytest.mark.parametrize("form", HOLD)
def test_shared_compartments(form):
    member = np.kron(np.eye(2), np.ones(3))
    check_in_brian("clustered", form, scheme="simultaneous", settings={"compartments": 2}, member=member)


@pytest.mark.thorough
def test_shared_compartments_and_a_delay_on_the_own_device():
    plan, start, eta = setup("simultaneous", "windowed", compartments=3, grouping="random", delay="4ms")
    member = np.eye(3)[list(plan.projections[1].compartment)].T
    state, spikes, _ = run_compiled(plan, start, 20)
    wanted = expected("clustered", start, spikes, eta, hold=STEPS, member=member, delay=4)[0]
    assert difference(state, wanted, start) < 1e-9


def test_clustered_rule_with_one_input_per_compartment_is_the_paper_s_rule():
    simultaneous = db.SCHEMES["simultaneous"]
    check_in_brian("simultaneous", "stepwise", scheme=simultaneous.variant("one", feedforward=simultaneous.clustered))


@pytest.mark.parametrize("form", HOLD)
def test_every_product_of_two_signals_has_the_right_sum(form):
    scheme = db.SCHEMES["simultaneous"].variant(
        "all products",
        feedforward="dF/dt = eta_F*(0.3 + x_i - 2*z_j + u)*both : 1\nboth = x_i - F + 0.5*z_j - 3*u : 1",
        dendritic="dW/dt = eta_W*(0.1 + z_k - u + 0.2*z_j)*(W - 0.4*z_k - u + 0.3*z_j - 0.1*drive) : 1",
    )

    def changes(state, x, z, u):
        F, W, zj = state["F"], state["W_dendritic"], z[:, None]
        local, own, drive = u[:, :, None], z[:, None, None], (F * x)[:, :, None]
        recurrent = (0.1 + z - local + 0.2 * own) * (W - 0.4 * z - local + 0.3 * own - 0.1 * drive)
        return {
            "F": 0.2 * small.ETA["F"] * (0.3 + x - 2 * zj + u) * (x - F + 0.5 * zj - 3 * u),
            "W_dendritic": 0.2 * small.ETA["W"] * recurrent,
        }

    check_in_brian("own", form, scheme=scheme, settings={"speed": 0.2}, extra=changes)


@pytest.mark.parametrize("form", HOLD)
def test_dendritic_and_somatic_inhibition_give_the_same_potential(form):
    plan, start, _ = setup("simultaneous", form, speed=0)
    _, spikes, dendritic, _ = run_in_brian(plan, start, 10)
    summed = start | {"W": start["W_dendritic"].sum(axis=1)}
    _, same_spikes, somatic, _ = run_in_brian(setup("somatic", form, speed=0)[0], summed, 10)
    np.testing.assert_array_equal(spikes, same_spikes)
    np.testing.assert_allclose(dendritic, somatic, rtol=0, atol=1e-9)
