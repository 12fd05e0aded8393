"""A wrong way to decide which rules may be held: try each term at a few points. The comparison has to catch it."""

import numpy as np
from brian2 import Function, TimedArray
from brian2.parsing.sympytools import sympy_to_str

from brian_dendbal.circuit.strings.parsed import evaluate, names_in, symbolic
from brian_dendbal.plan.form.slowness import LIMIT, LIMIT_WITH_LEARNING_RATE, Slowness
from brian_dendbal.plan.form.terms import NeedsSteps, terms

PROBES = 512


def show_slow(plan, link, current):
    probes, speeds = probe_points(plan, link), []
    window = plan.window_steps * float(plan.parameters.dt)
    others = [symbolic(name) for name in link.rule.derivatives if name != link.weight]
    for variable in link.rule.derivatives:
        for term in terms(link, variable):
            if others and not term.coefficient.is_polynomial(*others):
                raise NeedsSteps("no polynomial in the rule's own variables")
            whole = term.coefficient * symbolic(link.signal) ** term.power * term.local
            speed = np.nanmax(np.abs(evaluate(sympy_to_str(whole), probes)))
            has_rate = bool(names_in(term.coefficient) & plan.rates)
            if speed * window > (LIMIT_WITH_LEARNING_RATE if has_rate else LIMIT):
                raise NeedsSteps("too fast at a probe")
            if term.is_driven and not has_rate:
                speeds.append(float(speed))
    return Slowness(ranges={}, checks_changes=False, speed=max(speeds, default=None))


def probe_points(plan, link):
    """Random combinations of a few values of each name, and the functions. Each gate counts as open."""
    dt, dendrite = float(plan.parameters.dt), link.dendrite
    options = dict.fromkeys(["u", "drive", "feedback", *(dendrite.lines if dendrite else ())], (-1, 0.5, 1))
    options |= dict.fromkeys(("x_i", "z_j", "z_k"), (0, 0.5, 1))
    options |= dict(sum_F2=[1], du=(0.1, 1), dt=[dt], t=(0, 1, 1e5), t_in_timesteps=(0, 1e5 / dt))
    for name in link.rule.variables:
        start = plan.given_start(link.name, name)
        options[name] = (-1, 0.5, 1) if name in link.rule.derivatives else np.ravel(0 if start is None else start)
    rng = np.random.default_rng(0)
    functions = {"int": lambda x: 1.0 if np.asarray(x).dtype == bool else np.trunc(x)}
    for name, value in {**plan.values, **plan.namespace}.items():
        if isinstance(value, TimedArray):
            drawn = rng.choice([value.values.min(), value.values.max()], PROBES)
            functions[name] = lambda *_, drawn=drawn: drawn
        elif isinstance(value, Function):
            functions[name] = np.vectorize(value.pyfunc, otypes=[float])
        else:
            options[name] = [float(value)]
    return {name: rng.choice(np.asarray(values, dtype=float), PROBES) for name, values in options.items()} | functions
