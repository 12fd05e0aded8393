"""Rankings, intervals and designs, against the closed forms of a rule that is linear in its free values."""

import copy
import csv
import dataclasses
import functools
import pickle

import numpy as np
import pytest
from brian2 import Hz, ms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import brian_dendbal as db
from brian_dendbal import stdp
from brian_dendbal.cli import main
from brian_dendbal.stdp.fits.design import cells_needed

LAGS = np.array([-30, -12, -3, 2, 8, 25])
ERROR = np.array([0.02, 0.05, 0.03, 0.01, 0.04, 0.02])
NOISE = ERROR * np.array([0.5, -1, 0.5, 1, -0.5, 0.3])
START = dict(starts=1, progress=False)


def windows(lags):
    """What one pairing adds to a weight of 1, for A_plus = 1 and for A_minus = 1."""
    return np.column_stack([(lags > 0) * np.exp(-lags / 16.8), (lags < 0) * -np.exp(lags / 33.7)])


def measured(error=ERROR):
    return stdp.Measurements(stdp.pairing_grid(LAGS * ms, F=1), windows(LAGS) @ [0.6, 0.4] + NOISE, error)


@functools.cache
def pair_fit(has_errors=True):
    data = measured(ERROR if has_errors else None)
    return stdp.fit(data, "pair", ["A_plus", "A_minus"], A_plus=0.2, A_minus=0.3, **START)


def test_a_ranking_is_by_the_paired_errors_of_the_conditions(tmp_path):
    data = measured()
    ranking = stdp.compare(data, ["pair", "triplet"], A_plus=0.6, A_minus=0.4)
    none, pair = (data.change / ERROR) ** 2, (NOISE / ERROR) ** 2
    assert list(ranking.table.index) == ["pair", "triplet", "no change"] and list(ranking.fits) == ["pair", "triplet"]
    row = ranking.table.loc["no change"]
    wanted = [none.mean(), none.mean(), (none - pair).mean(), stats.sem(none - pair)]
    assert [row.E, row.leave_one_out_E, row.behind, row.behind_error] == pytest.approx(wanted)
    assert row.is_worse == (stats.ttest_rel(none, pair, alternative="greater").pvalue < 0.05)
    assert ranking.table.behind["pair"] == 0 and "'pair' predicts best" in str(ranking)
    ranking.to_csv(tmp_path / "ranking.csv")
    assert [line["rule"] for line in csv.DictReader((tmp_path / "ranking.csv").open())] == list(ranking.table.index)
    assert len(ranking.plot(tmp_path / "ranking.png").axes) == 2

    candidates = stdp.pairing_grid([100, 5, -20] * ms, F=1)
    table = stdp.design(ranking, candidates, scatter=0.5, rules=["pair", "no change"])
    distance = np.abs(windows(np.array([5, -20, 100])) @ [0.6, 0.4])
    assert list(table.index) == [1, 2, 0] and list(table.separation) == pytest.approx(distance / 0.5)
    assert list(table.cells) == pytest.approx(np.ceil((2.801585 * 0.5 / distance) ** 2), rel=1e-5)


@pytest.mark.thorough
def test_a_fit_is_ranked_by_what_was_left_out():
    ranking = stdp.compare(measured(), {"mine": pair_fit(), "pair": []})
    weighted = windows(LAGS) / ERROR[:, None]
    hat = weighted @ np.linalg.pinv(weighted)
    unseen = (hat - np.eye(6)) @ (NOISE / ERROR) / (1 - np.diag(hat))
    assert ranking.table.leave_one_out_E["mine"] == pytest.approx(np.mean(unseen**2), rel=1e-3)
    assert list(ranking.table.free) == [2, 0, 0]


@pytest.mark.thorough
def test_without_errors_the_best_rule_s_residuals_are_the_noise():
    data = measured(None)
    ranking = stdp.compare(data, [pair_fit(False)])
    variance = np.linalg.lstsq(windows(LAGS), data.change, rcond=None)[1][0] / 4
    assert ranking.table.E["no change"] == pytest.approx(np.mean(data.change**2) / variance, rel=1e-3)
    assert ranking.table.E["pair"] == pytest.approx(4 / 6) and "have no errors" in str(ranking)


@pytest.mark.thorough
@pytest.mark.parametrize("has_errors", [True, False])
def test_an_interval_is_that_of_linear_regression(has_errors):
    lags = np.array([-8, 5])
    ahead = pair_fit(has_errors).predict(stdp.pairing_grid(lags * ms, F=1))
    weighted = windows(LAGS) / (ERROR[:, None] if has_errors else 1)
    half = np.sqrt(np.diag(windows(lags) @ np.linalg.inv(weighted.T @ weighted) @ windows(lags).T))
    residual = np.sqrt(np.linalg.lstsq(weighted, measured().change, rcond=None)[1][0] / 4)
    half *= 1.96 if has_errors else stats.t.ppf(0.975, 4) * residual
    # A hundred resamples give a width to about a tenth, and with the heavy tails of four spare conditions to a fifth.
    np.testing.assert_allclose((ahead.high - ahead.low) / 2, half, rtol=0.2 if has_errors else 0.4)
    assert np.all((ahead.low < ahead.predicted) & (ahead.predicted < ahead.high))


@pytest.mark.thorough
def test_a_prediction_from_a_value_that_nothing_constrains_is_wide():
    free = {"A_plus": (0, 1), "A_minus": (0, 1)}
    found = stdp.fit(measured()[3:], "pair", free, A_plus=0.2, A_minus=0.3, **START)
    ahead = found.predict(stdp.pairing_grid([-1, 5] * ms, F=1))
    assert ahead.predicted[0] == pytest.approx(-0.3 * np.exp(-1 / 33.7))
    assert ahead.low[0] < -0.9 and ahead.high[0] > -0.1 and ahead.high[1] - ahead.low[1] < 0.06


@pytest.mark.thorough
def test_a_fit_with_as_many_values_as_conditions_does_not_know_the_one_left_out():
    data, free = measured()[[3, 5]], ["A_plus", "tau_plus"]
    found = stdp.fit(data, "pair", free, leave_one_out=True, A_plus=0.2, tau_plus=60 * ms, **START)
    assert found.E < 1e-6 and found.leave_one_out_E > 10
    assert np.isnan(stdp.fit(data, "pair", free, A_plus=0.2, tau_plus=60 * ms, **START).leave_one_out_E)
    assert np.isnan(stdp.fit(data, "pair", "A_plus", leave_one_out=False, **START).left_out).all()


@pytest.mark.thorough
def test_a_value_is_free_for_each_group():
    change = np.concatenate([windows(LAGS) @ [0.6, 0.4], windows(LAGS) @ [0.1, 0.4]])
    data = stdp.Measurements(2 * measured().protocols, change, 0.01, groups={"drug": [None] * 6 + ["APV"] * 6})
    found = stdp.fit(data, "pair", ["A_plus[drug]", "A_minus"], A_plus=0.2, A_minus=0.3, **START)
    assert found.values == pytest.approx({"A_plus[drug=none]": 0.6, "A_plus[drug=APV]": 0.1, "A_minus": 0.4}, rel=1e-4)
    pairing, window = stdp.pairing_grid(5 * ms, F=1), np.exp(-5 / 16.8)
    assert found.predict(pairing, drug="APV").predicted == pytest.approx(0.1 * window, rel=1e-4)
    assert stdp.simulate(pairing, found.scheme_for(drug="none")).change["F"] == pytest.approx(0.6 * window, rel=1e-4)
    assert found.predict(data[4:8]).E < 1e-4
    for unclear in (lambda: found.scheme, lambda: found.predict(pairing), lambda: found.predict(measured())):
        with pytest.raises(db.DendbalError, match="A_plus has a value for each drug"):
            unclear()
    with pytest.raises(db.DendbalError, match="drug 'NiCl2'"):
        found.predict(pairing, drug="NiCl2")


def test_a_protocol_without_an_F_starts_from_that_of_the_measurements():
    found, step = stdp.fit(measured(), "pair", A_plus=0.2), 0.2 * np.exp(-5 / 16.8)
    protocols = [*stdp.pairing_grid(5 * ms), *stdp.pairing_grid(5 * ms, F=0.5)]
    assert found.predict(protocols).predicted == pytest.approx([step, step / 0.5])
    assert found.predict(stdp.Measurements(protocols[:1], [step], 0.01)).E < 1e-9
    mixed = stdp.Measurements([protocols[1], *measured().protocols[:1]], [0.1, 0.2], 0.01)
    with pytest.raises(db.DendbalError, match="several F"):
        stdp.fit(mixed, "pair").predict(protocols)


def test_a_table_without_an_F_starts_from_that_of_the_measurements(tmp_path):
    (table := tmp_path / "pairs.csv").write_text("input_ms,neuron_ms,repeats,rate_hz,change,error\n0,5,1,1,0.1,0.05\n")
    protocols = [*stdp.pairing_grid(5 * ms, F=0.25), *stdp.pairing_grid(5 * ms, F=2)]
    found = stdp.fit(stdp.Measurements(protocols[:1], [0.1], 0.01), "pair", A_plus=0.2)
    assert found.predict(table).predicted == pytest.approx(0.2 * np.exp(-5 / 16.8) / 0.25)
    with pytest.raises(db.DendbalError, match="several F"):
        stdp.fit(stdp.Measurements(protocols, [0.1, 0.2], 0.01), "pair").predict(table)


def test_conditions_are_labelled_by_what_tells_them_apart(tmp_path):
    rows = [f"{drug},{lag},60,1,0.1,0.05" for drug in ("saline", "APV") for lag in (-10, 10)]
    for heading, first in (("Drug", "drug saline, dt (ms) -10"), ("Condition", "saline, dt (ms) -10")):
        (tmp_path / "cells.csv").write_text("\n".join([f"{heading},dt (ms),repeats,rate_hz,change,error", *rows]))
        assert stdp.read_measurements(tmp_path / "cells.csv").labels[0] == first
    with pytest.raises(db.DendbalError, match="only labels rows"):
        stdp.fit(tmp_path / "cells.csv", "pair", ["A_plus[Condition]"])


def by_errors(lags, eta, F, tau):
    """The paper's rule in one pairing with frozen weights, as a share of F. Times are in ms."""
    return eta * 0.1 / -np.expm1(-0.2 / tau) * (np.exp(-np.abs(lags) / tau) - F) / F


@pytest.mark.thorough
def test_the_fitted_scheme_takes_its_rates_and_fields_wherever_it_goes(tmp_path):
    protocols = stdp.pairing_grid(LAGS * ms, F=1, tau=20 * ms)
    data = stdp.Measurements(protocols, by_errors(LAGS, 2e-3, 0.3, 14), 1e-3)
    found = stdp.fit(data, free=["eta_F", "F", "tau"], evolve=False, leave_one_out=False, progress=False)
    like_the_data = dataclasses.replace(protocols[0], neuron=6 * ms)
    new = [stdp.Protocol(input=0 * ms, neuron=6 * ms), like_the_data, dataclasses.replace(like_the_data, tau=5 * ms)]
    wanted = by_errors(6, 2e-3, 0.3, np.array([14, 14, 5]))
    np.testing.assert_allclose(found.predict(new).predicted, wanted, rtol=1e-4)
    for scheme in (found.scheme, found.scheme.circuit(), found.scheme.variant("again")):
        np.testing.assert_allclose(stdp.simulate(new, scheme).change["F"] / 0.3, wanted, rtol=1e-4)
    assert stdp.record(new[0], found.scheme).F[-1] == pytest.approx(0.3 * (1 + wanted[0]), rel=1e-5)
    assert stdp.fit(data, found.scheme).E < 1e-4

    config = db.configure("bars", found.scheme, size=2, images=1, test_images=1)
    assert (config.parameters.eta_F, config.parameters.tau) == (found.values["eta_F"], found.values["tau"])
    assert db.configure("bars", found.scheme, tau=7 * ms).parameters.tau == 7 * ms
    db.train(config, out=tmp_path / "run.h5")
    assert db.load(tmp_path / "run.h5").config.scheme == found.scheme


@pytest.mark.thorough
def test_a_field_that_is_given_at_its_default_is_not_replaced_by_the_fitted_one():
    data = stdp.Measurements(stdp.pairing_grid(LAGS * ms, F=1), by_errors(LAGS, 2e-3, 1, 14), 1e-3)
    found = stdp.fit(data, free=["eta_F", "tau"], evolve=False, leave_one_out=False, **START)
    without = stdp.Protocol(input=0 * ms, neuron=6 * ms, F=1)
    copies = [dataclasses.replace(without, rate=2 * Hz), copy.deepcopy(without), pickle.loads(pickle.dumps(without))]
    scan = [dataclasses.replace(without, tau=tau * ms) for tau in (5, 10, 20)]
    wanted = by_errors(6, 2e-3, 1, np.array([14, 14, 14, 5, 10, 20]))
    np.testing.assert_allclose(found.predict(copies + scan).predicted, wanted, rtol=1e-4)
    np.testing.assert_allclose(stdp.simulate(copies + scan, found.scheme).change["F"], wanted, rtol=1e-4)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(0.05, 1), st.floats(0, 0.1), st.floats(0, 0.1), st.floats(0.05, 1))
def test_the_advised_cells_are_the_fewest_with_a_power_of_80_percent(distance, first, second, scatter):
    [cells] = cells_needed(np.array([distance]), np.array([[first], [second]]), scatter)

    def power(count):
        spreads = np.hypot([first, second], scatter / np.sqrt(count)) + 1e-300
        return stats.norm.sf(stats.norm.isf(0.025) * spreads, distance, spreads[::-1]).min()

    assert power(cells) > 0.8 - 1e-6 if np.isfinite(cells) else power(1e9) < 0.8
    assert cells in (1, np.inf) or power(cells - 1) < 0.8 + 1e-6


def test_the_command_ranks_several_rules(tmp_path, capsys):
    arguments = ["stdp", "--data", "hayama2013", "--scheme", "pair,triplet", "--set", "A_plus=0.008"]
    assert main([*arguments, "--csv", str(tmp_path / "ranking.csv"), "--out", str(tmp_path / "ranking.png")]) == 0
    assert "no change" in capsys.readouterr().out and "behind_error" in (tmp_path / "ranking.csv").read_text()
    assert main([*arguments, "--fit", "clopath.A_LTD"]) != 0 and "rule in --fit" in capsys.readouterr().err
    assert main([*arguments, "--fit", "A_plus,triplet.A_plus"]) != 0 and "A_plus" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rules", "given", "message"),
    [
        ({}, {}, "one or more rules"),
        (["pair", "pair"], {}, "Two rows"),
        ({"pair": ["A_plus"], "triplet": ["A_plus"]}, {}, "parameter to fit"),
        ({"pair": ["A_plus[drug]"]}, {}, "column of groups"),
        (["pair"], dict(A_LTP=1), "setting 'A_LTP'"),
        (["pair"], dict(leave_one_out=False), "always leaves"),
    ],
)
def test_a_ranking_refuses_before_it_fits(rules, given, message):
    with pytest.raises(db.DendbalError, match=message):
        stdp.compare(measured(), rules, **given)


# Pairs at three rates, and triplets. Each rule has values for which its changes reach about a half.
PAIRINGS = [
    *(stdp.Protocol(input=0 * ms, neuron=x * ms, repeats=60, rate=r * Hz, F=1) for r in (1, 20, 40) for x in (-10, 10)),
    *(stdp.Protocol(input=0 * ms, neuron=[-x, x] * ms, repeats=60, F=1) for x in (5, 15)),
    *(stdp.Protocol(input=[-x, x] * ms, neuron=0 * ms, repeats=60, F=1) for x in (5, 15)),
    *stdp.pairing_grid([-30, 30] * ms, repeats=60, F=1),
]
TRUTHS = {
    "pair": dict(A_plus=0.01, A_minus=0.005),
    "pair_nearest": dict(A_plus=0.01, A_minus=0.005),
    "triplet": dict(A3_plus=0.005, A2_minus=0.006),
    "simultaneous": dict(eta_F=1e-3 / ms, F=0.4),
}
ONE_SHORT = pytest.mark.xfail(strict=True, reason="17 of 20: these protocols hardly tell the two pair rules apart")


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["pair", pytest.param("pair_nearest", marks=ONE_SHORT), "triplet", "simultaneous"])
def test_the_true_rule_comes_first_or_within_its_error(truth):
    exact = stdp.fit(stdp.Measurements(PAIRINGS, np.zeros(12), 1), truth, evolve=False, **TRUTHS[truth]).predicted
    free, hits, firsts = {rule: list(values) for rule, values in TRUTHS.items()}, 0, 0
    for seed in range(20):
        data = stdp.Measurements(PAIRINGS, np.random.default_rng(seed).normal(exact, 0.08), 0.08)
        table = stdp.compare(data, free, evolve=False, starts=2, progress=False).table
        hits += table.behind[truth] <= table.behind_error[truth]
        firsts += table.index[0] == truth
    print(f"{truth}: first in {firsts} of 20, and within its error in {hits}")
    assert hits >= 18


@pytest.mark.slow
def test_intervals_hold_the_truth_and_the_advised_cells_separate_the_rules():
    truth = dict(A_plus=0.01, A_minus=0.005, tau_plus=20 * ms)
    candidates = [stdp.Protocol(input=0 * ms, neuron=x * ms, repeats=60, rate=30 * Hz, F=1) for x in (-20, 4)]
    exact, ahead = (stdp.simulate(protocols, "pair", **truth).change["F"] for protocols in (PAIRINGS, candidates))
    held, rejected = [], []
    for seed in range(100):
        random = np.random.default_rng(seed)
        data = stdp.Measurements(PAIRINGS, random.normal(exact, 0.08), 0.08)
        found = stdp.fit(data, "pair", list(truth), starts=1, progress=False)
        prediction = found.predict(candidates)
        held.append((prediction.low <= ahead) & (ahead <= prediction.high))
        if seed % 4 == 0:
            table = stdp.design(stdp.compare(data, {"pair": found, "pair_nearest": []}), candidates, scatter=0.6)
            number, cells = table.index[0], table.cells.iloc[0]
            if np.isfinite(cells):
                means = random.normal(ahead[number], 0.6, (200, int(cells))).mean(axis=1)
                rejected.append(np.mean(np.abs(means - table.pair_nearest[number]) > 1.96 * 0.6 / np.sqrt(cells)))
    print(f"held in {np.sum(held, axis=0)} of 100; power {np.mean(rejected):.2f} in {len(rejected)} designs")
    assert all(88 <= count <= 99 for count in np.sum(held, axis=0)) and 0.7 < np.mean(rejected) < 0.95
