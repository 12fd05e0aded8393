"""Does a search over local rules find learning by errors, or something better? It needs CMA-ES: pip install cma.

Each rule is a sum of terms, whose coefficients are constants of one scheme, so that all candidates share a build.
The search runs on 4 x 4 bars and starts from the Hebbian-like rule. Its winners, and the paper's two rules, are then
tested on seeds, a length, a size and data that it has not seen.
"""

import json
import logging
import math
from collections.abc import Iterator
from typing import Any

import cma
import numpy as np
from experiment import Experiment
from sklearn.datasets import load_digits

import brian_dendbal as db

# u is the potential where a synapse is. The soma is inhibited by the somatic W alone, and the dendritic W only shapes
# the dendrites' u. If both learn balance, the first is the sum of the second, as in the paper.
FEEDFORWARD = """
dF/dt = eta_F*(z_j*(hebb*x_i + oja*F*z_j + shrink*F + dendrite*u + error*inhibition) + active*x_i/10) : 1
inhibition = (u - F*x_i)*sign(F)/clip(abs(F), F_min, inf) : 1
"""
SOMATIC = "dW/dt = -eta_W*z_k*(balance*u + anti_hebb*z_j + leak*W) : 1"
DENDRITIC = "dW/dt = -eta_W*z_k*local*u : 1"
OF_SOMA = ["hebb", "oja", "shrink", "active", "balance", "anti_hebb", "leak"]
OF_DENDRITE = ["dendrite", "error", "local"]
TERMS = [*OF_SOMA, *OF_DENDRITE]
FAMILY = db.Scheme(
    name="family", feedforward=FEEDFORWARD, somatic=SOMATIC, dendritic=DENDRITIC, constants=dict.fromkeys(TERMS, 0.0)
)
RATES: dict[str, Any] = dict(eta_F=2e-4, eta_W=4e-4)  # Four times the paper's, whose rules so have coefficients of 1/4.

Rule = dict[str, float]
HEBBIAN = dict(hebb=0.25, oja=-0.25, balance=0.25)
PAPER = {"Hebbian-like": HEBBIAN, "errors": dict(hebb=0.25, error=0.25, balance=0.25, local=0.25)}
# The terms of each search, and where they start. In the first, dendrites are balanced, but F does not yet read them.
FIRST = {
    "all terms": dict.fromkeys(TERMS, 0.0) | HEBBIAN | dict(local=0.25),
    "no dendrite": dict.fromkeys(OF_SOMA, 0.0) | HEBBIAN,
}
SEARCHED: dict[str, Any] = dict(task="bars", size=4, scale=0.02)
DIGITS = dict(data=load_digits().images, prepare="unit", dt="1ms", du=0.1, du_start=1, eta_T=1e-2)
UNSEEN: dict[str, dict[str, Any]] = {
    "other seeds": SEARCHED,
    "10 times as long": SEARCHED | dict(scale=0.2),
    "8 x 8 bars": dict(task="bars", size=8, scale=0.05),
    "8 x 8 digits": dict(task="custom", scale=0.3, **DIGITS),
}
GENERATIONS, CANDIDATES, TARGET_RATE = 40, 12, 15


def trial(rule: Rule, seed: int, case: dict[str, Any], fall_back: bool) -> dict[str, Any]:
    """How one run ends. Its loss is a share of the mean pattern's. The result is kept, so that a search resumes."""
    settings = case | dict(scale=case["scale"] * experiment.scale, test_every=10**9, seed=seed, fall_back=fall_back)
    key = repr([rule, {name: value for name, value in settings.items() if name != "data"}])
    if key not in known:
        try:
            run = db.train(scheme=FAMILY, progress=False, **settings, **RATES, **rule)  # type: ignore[arg-type]
            known[key] = dict(loss=run.loss / (run.mean_pattern_loss or 1), rate_hz=run.rate_curve[-1])
        except db.DivergenceError:
            known[key] = dict(loss=None, rate_hz=None)
        with kept.open("a") as file:
            print(json.dumps([key, known[key]]), file=file)
    return known[key]


def cost(rule: Rule, seed: int) -> float:
    """The loss, raised for spikes beyond the target rate, with which any rule could lower it."""
    found = trial(rule, seed, SEARCHED, fall_back=False)
    return math.inf if found["loss"] is None else found["loss"] * max(1, found["rate_hz"] / TARGET_RATE)


def search(first: Rule, generations: int, seed: int) -> Iterator[tuple[Rule, list[float]]]:
    """After each generation, the centre of the search and its candidates' costs. These share a seed of their own."""

    def rule_of(coefficients: Any) -> Rule:
        return {term: round(float(x), 5) for term, x in zip(first, coefficients, strict=True)}

    options = dict(bounds=[-1, 1], popsize=CANDIDATES, seed=1 + seed, verbose=-9)
    strategy = cma.CMAEvolutionStrategy(list(first.values()), 0.1, options)
    for generation in range(math.ceil(generations * experiment.scale)):
        candidates = strategy.ask()
        costs = [cost(rule_of(each), 1000 * (1 + seed) + generation) for each in candidates]
        strategy.tell(candidates, [min(each, 10) for each in costs])
        yield rule_of(strategy.result.xfavorite), costs


if __name__ == "__main__":
    experiment = Experiment("rule_search", __doc__, scale=1, seeds=3)
    logging.getLogger("brian_dendbal").setLevel(logging.ERROR)  # Most candidates would get a warning.
    kept = experiment.options.runs / "rule_search.jsonl"
    kept.parent.mkdir(parents=True, exist_ok=True)
    known = dict(map(json.loads, kept.read_text().splitlines())) if kept.exists() else {}

    rules: dict[tuple[str, int], Rule] = {}
    for name, rule in PAPER.items():  # A fair rival has had its own terms searched too.
        rules[name, 0], rules[f"{name}, tuned", 0] = rule, [*search(rule, GENERATIONS // 2, seed=0)][-1][0]
    course = []
    for seed in experiment.seeds:
        for name, first in FIRST.items():
            for generation, (rule, costs) in enumerate(search(first, GENERATIONS, seed), start=1):
                finite = [each for each in costs if each < math.inf]
                found = dict(median=np.median(finite) if finite else None, stopped=len(costs) - len(finite))
                course.append(dict(rule=name, search=seed, candidates=generation * CANDIDATES, **found))
                rules[name, seed] = rule
            print(name, seed, rules[name, seed], flush=True)

    tests = [
        dict(rule=name, search=number, case=case, seed=seed, **trial(rule, seed, UNSEEN[case], fall_back=True))
        for case in experiment.grid(list(UNSEEN))
        for (name, number), rule in rules.items()
        for seed in experiment.seeds
    ]
    zeros = dict.fromkeys(TERMS, 0.0)
    experiment.write("course", course)
    experiment.write("rules", (dict(rule=name, search=seed, **zeros | rule) for (name, seed), rule in rules.items()))
    experiment.write("tests", tests)
