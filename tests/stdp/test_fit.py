import csv

import numpy as np
import pytest
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal import stdp
from brian_dendbal.cli import main

TRIPLET = dict(A2_plus=0.1, A3_plus=0.1, A2_minus=0.1, A3_minus=0.1, tau_x=5 * ms, tau_y=2000 * ms)


@pytest.mark.thorough
def test_a_linear_fit_is_weighted_least_squares_with_its_textbook_errors(tmp_path, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    timings, error = np.array([-30, -12, -3, 2, 8, 25]), np.array([0.02, 0.05, 0.03, 0.01, 0.04, 0.02])
    design = np.column_stack([(timings > 0) * np.exp(-timings / 16.8), (timings < 0) * -np.exp(timings / 33.7)]) / 0.5
    change = design @ [0.3, 0.2] + 2 * error * np.array([1, -1, 1, 1, -1, 1])
    data = stdp.Measurements(stdp.pairing_grid(timings * ms), change, error, labels=[f"={x}$" for x in timings])
    found = stdp.fit(data, "pair", ["A_plus", "A_minus"], starts=1, A_plus=0.2, A_minus=0.3)

    weighted, target = design / error[:, None], change / error
    inverse = np.linalg.inv(weighted.T @ weighted)
    residuals = weighted @ (best := inverse @ weighted.T @ target) - target
    leverage = np.diag(weighted @ inverse @ weighted.T)
    np.testing.assert_allclose([*found.values.values()], best, rtol=1e-4)
    np.testing.assert_allclose([*found.uncertainty.values()], np.sqrt(np.diag(inverse) * sum(residuals**2) / 4), 1e-4)
    np.testing.assert_allclose(
        [found.E, found.leave_one_out_E], np.mean([residuals**2, (residuals / (1 - leverage)) ** 2], 1), 1e-3
    )
    assert not found.unconstrained and not found.at_bound
    again = stdp.simulate(found.protocols, found.scheme, **found.rates).change["F"]
    np.testing.assert_allclose(again / 0.5, found.predicted)
    found.to_csv(tmp_path / "fit.csv")
    assert next(csv.DictReader((tmp_path / "fit.csv").open()))["condition"] == "'=-30$"
    assert "2 free" in found.plot(tmp_path / "fit.png").get_suptitle()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rule", "start", "E"),
    [
        ("sjostrom2001", "triplet", TRIPLET, 0.35),
        ("wang2005", "triplet", TRIPLET, 2.9),
        ("sjostrom2001", "pair", dict(A_plus=1, A_minus=0), 7.6),
        ("wang2005", "pair", dict(A_plus=0, A_minus=1), 8.9),
    ],
)
def test_a_poor_start_reaches_the_published_errors(name, rule, start, E):
    found = stdp.fit(name, rule, start.keys(), **start)
    assert found.E <= E and found.leave_one_out_E > found.E


def synthetic(seed):
    """From the closed form, with inhibition 6 ms after the input."""
    j, u = np.tile([-25, -10, -4, 0, 3, 6, 9, 15, 30], 2), np.repeat([0, 0.1], 9)
    shape = np.exp(-np.abs(j) / 14) - 0.3 - 0.12 / 0.3 * np.exp(-np.abs(j - 6) / 14)
    change = 60 * 8e-5 * 0.1 * (shape / -np.expm1(-0.2 / 14) + u / 0.3 / -np.expm1(-0.1 / 14)) / 0.3
    protocols = [
        stdp.Protocol(input=0 * ms, neuron=x * ms, depolarisation=y, repeats=60) for x, y in zip(j, u, strict=True)
    ]
    return stdp.Measurements(protocols, change + np.random.default_rng(seed).normal(0, 0.002, len(j)), 0.002)


TRUTH = dict(eta_F=8e-5 / ms, F=0.3, W=-0.12, tau=14 * ms, inhibition_after_input=6 * ms)


def deviations(seed):
    found = stdp.fit(synthetic(seed), "simultaneous", TRUTH.keys())
    assert not found.unconstrained and all(found.uncertainty[x] < 0.3 * abs(TRUTH[x]) for x in TRUTH)
    return [float((found.values[name] - value) / found.uncertainty[name]) for name, value in TRUTH.items()]


@pytest.mark.slow
def test_the_paper_s_rule_is_recovered_from_noisy_data():
    assert np.abs(deviations(0)).max() < 4


@pytest.mark.slow
def test_the_stated_uncertainty_is_the_scatter():
    assert 0.5 < np.sqrt(np.mean(np.square([deviations(seed) for seed in range(1, 9)]))) < 1.5


RUDELT = dict(F=1, W=-1, evolve="autapse", tau_neuron=5 * ms, amplitude_input=70, amplitude_inhibition=45)


@pytest.mark.thorough
def test_rudelt_s_model_of_hayama_s_experiment():
    data = stdp.read_measurements("hayama2013", weight="autapse")
    found = stdp.fit(data, dt=0.01 * ms, eta_W=3.4e-5 / ms, target="cpp_standalone", **RUDELT)
    assert 100 * found.predicted == pytest.approx([62.6, 2.5, -38.2], abs=1)


@pytest.mark.slow
def test_evolving_weights_are_fitted_step_by_step():
    found = stdp.fit(stdp.read_measurements("hayama2013", weight="autapse"), free="eta_W", starts=1, **RUDELT)
    assert found.values["eta_W"] * ms == pytest.approx(3.4e-5, rel=0.05) and found.E < 0.1


@pytest.mark.slow
def test_what_the_data_cannot_tell_is_named(caplog, capsys, tmp_path):
    """Only the product of the rate and the input's amplitude matters, and nothing reads eta_I."""
    hebb = db.SCHEMES["somatic"].variant(
        "hebb", feedforward="dF/dt = eta_F*z_j*x_i + drift : 1", constants={"drift": 1 * Hz}
    )
    data = stdp.Measurements(stdp.pairing_grid([0, 5, 10, 20, 40] * ms), [0.5, 0.3, 0.19, 0.06, 0.005], 0.01)
    free = {"eta_F": None, "amplitude_input": None, "eta_I": None, "tau": (2 * ms, 9 * ms)}
    found = stdp.fit(data, hebb, free, drift=0 * Hz, starts=2)
    assert (found.unconstrained, found.at_bound) == (("eta_F", "amplitude_input", "eta_I"), ("tau",))
    assert "do not constrain eta_F" in caplog.text and "ms, at its bound" in str(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(free="A_pluss"), "Did you mean 'A_plus'"),
        (dict(free={"tau_plus": (1, 50)}), "bound of tau_plus must be"),
        (dict(free={"A_plus": (1, 0)}), "must rise"),
        (dict(free={"A_plus": (0, 1)}, A_plus=2), "include its start"),
        (dict(free="rate"), "Unknown parameter to fit"),
        (dict(scheme="vogels"), "not for F"),
        (dict(F=0), "that is not 0"),
        (dict(scheme=db.SCHEMES["simultaneous"].variant("x", dendrite=db.Dendrite("u = rand() : 1"))), "draws noise"),
        (dict(free="voltage_rest"), "no condition has a voltage"),
    ],
)
def test_a_faulty_fit_names_its_problem(arguments, message):
    with pytest.raises(db.DendbalError, match=message):
        stdp.fit("wang2005", **{"scheme": "pair"} | arguments)


@pytest.mark.thorough
def test_the_command_fits_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{x},10,1,{0.2 * np.exp(-x / 12)},0.01\n" for x in (2, 10, 30))
    (tmp_path / "mine.csv").write_text(f"dt_ms,repeats,rate_hz,change,error\n{rows}")
    line = "stdp --data mine.csv --scheme pair --fit A_plus,tau_plus=2ms:50ms --csv fit.csv --out fit.png"
    assert main(line.split()) == 0 and (tmp_path / "fit.png").exists()
    printed = capsys.readouterr().out
    assert "A_plus = 0.02 +-" in printed and "tau_plus = 12 +-" in printed
    assert (
        main(["stdp", "--data", "mine.csv", "--csv", "mine.csv", "--force"]) == 1
        and rows in (tmp_path / "mine.csv").read_text()
    )


@pytest.mark.slow
@pytest.mark.parametrize("second", ["A_post", "A_pre", "tau_post"])
def test_a_constant_may_end_as_brian2_names_the_sides_of_a_synapse(second):
    timings, constants = np.array([5, 10, 20, 40]), {"A": 0.1, second: 0.01}
    rule = db.Rule(
        "F : 1\ndr/dt = -r/(20*ms) : 1 (event-driven)", "r += 1", f"F += A*r + {second}", constants=constants
    )
    data = stdp.Measurements(stdp.pairing_grid(timings * ms, F=1), 0.2 * np.exp(-timings / 20) + 0.05, 0.01)
    found = stdp.fit(data, rule, [*constants], starts=1, target="numpy")
    assert found.values == pytest.approx({"A": 0.2, second: 0.05}, rel=1e-4)


@pytest.mark.slow
def test_a_value_that_acts_through_a_threshold_is_found_and_constrained():
    """The calcium stays above 1 for 20 ms times the logarithm of its peak."""
    rule = db.Rule("dF/dt = int(c > 1)/second : 1\ndc/dt = -c/(20*ms) : 1", "c += 0.9", "c += C", constants={"C": 1.6})
    timings = np.array([5, 10, 20, 40])
    change = 0.02 * np.log(2.4 + 0.9 * np.exp(-timings / 20))
    found = stdp.fit(stdp.Measurements(stdp.pairing_grid(timings * ms, F=1), change, 5e-4), rule, "C", starts=1)
    assert found.values["C"] == pytest.approx(2.4, rel=0.01) and not found.unconstrained
    slopes = 0.02 / (2.4 + 0.9 * np.exp(-timings / 20)) / 5e-4
    assert found.uncertainty["C"] == pytest.approx(1 / np.linalg.norm(slopes), rel=0.3)


@pytest.mark.thorough
def test_a_fit_descends_from_zero_and_in_each_fold():
    """The change is linear in A_plus, so each fold has a closed form. One fold's optimum lies at the bound 0."""
    lags, change = np.array([5.0, 10, 15, 20]), np.array([-0.4, 0.2, 0.15, 0.1])
    gain, pairings = 60 * np.exp(-lags / 16.8), stdp.pairing_grid(lags * ms, repeats=60, F=1)
    fit = stdp.fit(stdp.Measurements(pairings, change=change, error=0.04), "pair", "A_plus")
    slopes = [max(0, np.delete(gain * change, k).sum() / np.delete(gain**2, k).sum()) for k in range(4)]
    assert fit.leave_one_out_E == pytest.approx(np.mean(((gain * slopes - change) / 0.04) ** 2), rel=0.02)
    exact = stdp.Measurements(pairings, change=0.005 * gain, error=0.04)
    assert stdp.fit(exact, "pair", "A_plus", starts=1, A_plus=0).values["A_plus"] == pytest.approx(0.005, rel=0.02)


@pytest.mark.thorough
def test_a_fit_ends_only_where_euler_s_method_holds():
    rule = db.Rule("F : 1\ndr/dt = -r/tau_r : 1", "r += 1", "F += 0.1*r", constants={"tau_r": 20 * ms})
    protocols = [stdp.Protocol(input=0 * ms, neuron=lag * ms, F=1) for lag in (2, 4)]
    data, options = stdp.Measurements(protocols, [0, 0], [1e-5, 1e-5]), dict(dt=2 * ms, starts=1, target="numpy")
    result = stdp.fit(data, rule, "tau_r", **options)
    assert 2 * ms < result.values["tau_r"] < 2.1 * ms
    np.testing.assert_allclose(result.predict(data).predicted, result.predicted)
    with pytest.raises(db.DendbalError, match="too few for Euler's method"):
        stdp.fit(data, rule, {"tau_r": (1 * ms, 2 * ms)}, **options)


@pytest.mark.thorough
def test_a_value_that_acts_on_nothing_stays_at_its_start():
    protocols = [stdp.Protocol(input=0 * ms, neuron=x * ms, rate=0.1 * Hz, F=1) for x in (10, -10, -30)]
    data = stdp.Measurements(protocols, [0.1, -0.2, -0.15], 0.05)
    found = stdp.fit(data, "triplet", ["A2_minus", "A3_minus"], starts=3)
    assert found.values["A3_minus"] == 2.3e-4 and found.unconstrained == ("A3_minus",)


def test_a_fit_of_W_predicts_W_from_a_file(tmp_path):
    (tmp_path / "W.csv").write_text("neuron_ms,inhibition_ms,repeats,rate_hz,change,error\n0,5,2,1,0.1,0.05\n")
    found = stdp.fit(stdp.read_measurements(tmp_path / "W.csv", "W"), "vogels", dt=1 * ms)
    assert found.predict(tmp_path / "W.csv").predicted == pytest.approx(4e-4 * (np.exp(-0.25) - 0.2))


@pytest.mark.thorough
def test_a_fit_does_not_rest_on_a_shortcut_that_fails_at_its_result():
    """With A at its start of zero, all pairings are alike. At the optimum, the n-th adds n times as much."""
    equations = "F : 1\ndc/dt = (z_j - c)/(2*ms) : 1\ndtotal/dt = c/ms : 1"
    rule = db.Rule(equations, on_pre="F += A*total", constants={"A": 0.0})
    protocols = [stdp.Protocol(input=0 * ms, neuron=0 * ms, tau=1 * ms, repeats=n, rate=10 * Hz, F=1) for n in (4, 6)]
    change = 0.01 / (1 - np.exp(-1)) * np.array([1 + 2 + 3, 1 + 2 + 3 + 4 + 5])
    found = stdp.fit(stdp.Measurements(protocols, change, 0.01), rule, "A", starts=1, dt=1 * ms)
    assert found.values["A"] == pytest.approx(0.01, rel=1e-4)


def test_a_noisy_trace_that_switches_itself_is_refused_with_advice():
    equations = "F : 1\ndr/dt = (int(r > 0.5) - r)/(20*ms) + xi/sqrt(second) : 1"
    with pytest.raises(db.DendbalError, match="Give it a smooth equation"):
        stdp.fit("hayama2013", db.Rule(equations, on_post="F += int(r > 0.1)"))
