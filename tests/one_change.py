"""Pairs of generated models that differ in one thing. The second is to start from a run of the first.

Each change takes `pick`, a circuit and its settings. It returns the two anew, or None if it does not fit the circuit.
"""

import random
from dataclasses import replace

import grammar
import numpy as np
from brian2 import ms

import brian_dendbal as db


def _setting(name, values, fits=lambda circuit: True):
    def change(pick, circuit, settings):
        value = pick([x for x in values if not np.array_equal(x, settings.get(name))])
        return (circuit, settings | {name: value}) if fits(circuit) else None

    return change


def _in_a_projection(fits, changed):
    """`changed` takes `pick` and one of the projections that fit, and returns those that take its place."""

    def change(pick, circuit, settings):
        if not (fitting := [each for each in circuit.projections if fits(each)]):
            return None
        chosen = pick(fitting)
        groups = [changed(pick, each) if each is chosen else [each] for each in circuit.projections]
        return replace(circuit, projections=[each for group in groups for each in group]), settings

    return change


def _shape(projection):
    return projection.population.size or grammar.NEURONS, getattr(projection.source, "size", None) or grammar.INPUTS


def _may_be_delayed(projection):
    source = projection.source
    if isinstance(source, db.Population):
        return "z =" not in source.neuron.reset and source.size is not None
    return isinstance(source, db.Poisson | db.Recorded)


def _other_delay(pick, projection):
    delays = np.random.default_rng(pick(range(1000))).integers(1, 6, _shape(projection))
    if projection.delay is None:
        return [replace(projection, delay=pick([2, 6, delays]) * ms)]
    return [replace(projection, delay=pick([None] if np.ndim(projection.delay) else [None, 2 * ms, 6 * ms]))]


def _other_mask(pick, projection):
    options = [grammar.masks(pick, _shape(projection))] * 2 + [None] * (projection.connect is not None)
    return [replace(projection, connect=pick(options))]


def _other_flag(pick, projection):
    flags, equations = ["(event-driven)", "(clock-driven)"], projection.rule.equations
    old, new = flags if flags[0] in equations else flags[::-1]
    return [replace(projection, rule=projection.rule.variant(equations=equations.replace(old, new)))]


def _other_pre_delay(pick, projection):
    values = [x for x in (None, 2 * ms, 5 * ms, 13 * ms) if not np.array_equal(x, projection.rule.pre_delay)]
    return [replace(projection, rule=projection.rule.variant(pre_delay=pick(values)))]


def _with_delivers(pick, projection):
    return [replace(projection, rule=projection.rule.variant(delivers="1/(1 + r)", pre_delay=None))]


def _other_refractory(pick, circuit, settings):
    population = pick(circuit.populations)
    values = [1 * ms, 6 * ms] if population.neuron.refractory else [4 * ms]
    neuron = replace(population.neuron, refractory=pick(values))
    return circuit.with_population(replace(population, neuron=neuron)), settings


def _has(text):
    return lambda circuit: any(text in repr(each.rule) for each in circuit.projections)


def _fits_any_step(circuit):
    """Units that fire for pixels need a step of 1 ms to be certain, and half a step has no nearest late value."""
    has_units = any(isinstance(each.source, db.Poisson | db.Recorded) for each in circuit.projections)
    return not has_units and not _has("late(")(circuit) and _has("= t")(circuit)


CHANGES = {
    "nothing": lambda pick, circuit, settings: (circuit, settings) if _has("= t")(circuit) else None,
    "seed": _setting("seed", [1, 2], lambda x: any("rand" in str(each.connect) for each in x.projections)),
    "form": _setting("form", ["stepwise"]),
    "dt": _setting("dt", [0.5 * ms], _fits_any_step),
    "tau": _setting("tau", [6 * ms, 15 * ms]),
    "time constant": _setting("tau_pre", [12 * ms], _has("event-driven")),
    "run's delay": _setting("delay", [None, 2 * ms, 6 * ms]),
    "projection's delay": _in_a_projection(_may_be_delayed, _other_delay),
    "pre_delay": _in_a_projection(lambda x: x.rule.on_pre and not x.rule.delivers, _other_pre_delay),
    "event-driven flag": _in_a_projection(lambda x: "-driven)" in x.rule.equations, _other_flag),
    "delivers": _in_a_projection(
        lambda x: x.rule.on_pre and not (x.rule.delivers or x.rule.pre_delay) and _may_be_delayed(x), _with_delivers
    ),
    "refractory": _other_refractory,
    "connect": _in_a_projection(lambda x: x.population.size is not None, _other_mask),
    "same_input": _in_a_projection(lambda x: x.same_input, lambda _, x: [replace(x, same_input=False)]),
    "new projection": _in_a_projection(lambda x: x.weight == "W", lambda _, x: [x, replace(x, name="added")]),
}


def example(change, number):
    """Returns a model that the named change fits, and the changed one. Each is a scheme or a circuit with settings."""
    chooser = random.Random(f"{change} {number}")
    while True:
        scheme, settings = grammar.model(chooser.randrange(10**6))
        circuit = scheme.circuit() if isinstance(scheme, db.Scheme) else scheme
        if changed := CHANGES[change](chooser.choice, circuit, settings):
            return (scheme, settings), (scheme if changed[0] is circuit else changed[0], changed[1])
