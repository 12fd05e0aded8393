"""Fit a rule's constants and a protocol's fields to measured weight changes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Quantity
from tqdm import tqdm

from ...circuit.parameters import values
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.parts import Rule
from ...circuit.parts.reference_rules import RULES
from ...circuit.parts.schemes import Scheme
from ...support.errors import DendbalError
from ...support.notices import notice
from ..protocols.compartment import notice_unread
from ..protocols.measurements import Measurements
from ..protocols.probed import Network, as_network, protocol_values, time_step, with_fitted_fields
from ..protocols.protocol import MAPPING
from ..protocols.tables import Source, as_measurements
from .axes import Parameter, Problem
from .candidates import Candidates, Model
from .estimate import Estimate
from .fitted import Fit, caveats_of_mean
from .free import Names, bounds_by_name, check_names, free_values, name_and_column
from .misses import SIDE_BY_SIDE, Misses, fastest_target, problem_of, unit_of
from .search import HOPELESS, Solution, polished, solve

# In standard errors: rough shortcuts within the first find the optimum, and within the second its neighbourhood.
_EQUAL, _CLOSE = 0.01, 0.2


def fit(
    measurements: Source,
    scheme: str | Scheme | Circuit | Rule = "simultaneous",
    free: Names = (),
    *,
    starts: int = 8,
    leave_one_out: bool | None = None,
    dt: Quantity | None = None,
    target: str | None = None,
    progress: bool | None = None,
    **settings: object,
) -> Fit:
    """Adjust the `free` values of a rule until its predictions meet the measurements.

    `free` has names, or {name: (low, high) or None}. A name is a constant, a learning rate, or a number of `Protocol`
    such as `tau` or `F`, but not `lead`, `voltage_offset`, `repeats`, `rate`, `trains` or `train_rate`. A name such as
    "A_plus[drug]" is free for each group of that column. `settings` give values, or say where free ones start.

    Without bounds, a value keeps its sign, a lag stays within 50 ms, a trace's time constant within 1 ms to 1 s, and a
    rule's within 1 ms to 10 s and above `dt`. If the rule reads a voltage or a neuron, a time constant stays within a
    factor of ten of its start, and a voltage above -100 mV.

    SciPy's `least_squares` runs from so many `starts`, which are spread over the bounds. Each result is checked against
    other values of each parameter, and the search goes on from any that fits better.

    By default the fit is repeated without each condition, if there are more of those than free values; `leave_one_out`
    switches that on or off. If only the left-out condition constrains a value, that value stays at your start. So do
    not take the start from a fit to the same data.

    A rule with noise is fitted through its mean, which is exact if it is linear. The result is then checked on up to
    2,000 synapses, with a warning if they disagree. Noise in a dendrite or a neuron is refused.

    The limits are 500 conditions, 20,000 cells, 20 free values, and 5,000 protocols in a prediction.

    >>> result = stdp.fit("wang2005", "pair", free={"A_plus": (0, 0.02)}, progress=False)
    >>> predicted = result.predict("sjostrom2001")
    """
    data = as_measurements(measurements)
    network = as_network(scheme, data.protocols)
    is_shown = progress is None or values.checked("progress", values.flag, progress)
    is_rule = isinstance(scheme, Rule) or (isinstance(scheme, str) and scheme in RULES)
    if is_rule and isinstance(network, Scheme) and isinstance(network.feedforward, Rule) != (data.weight == "F"):
        raise DendbalError(
            f"This rule is not for {data.weight}, the measured weight. Say which with weight= or --weight."
        )
    starts = values.checked("starts", values.whole(1, 1000), starts)
    leave_one_out = values.checked("leave_one_out", values.optional(values.flag), leave_one_out)
    candidates = _candidates(data, network, bounds_by_name(free), time_step(network, dt), settings)
    model, count = candidates.model, len(data.protocols)
    leaves_out = count > len(model.free) if leave_one_out is None else leave_one_out and count > 1

    chosen = target or (fastest_target() if model.free else None)
    points = candidates.points_for(min(max(starts, count * leaves_out), SIDE_BY_SIDE), chosen)
    bar = tqdm(
        desc=f"Fitting {network.name}", unit=" tries", delay=2, leave=False, disable=not (is_shown and model.free)
    )
    lowest = np.inf

    def report(residuals: np.ndarray) -> None:
        nonlocal lowest
        lowest = min(lowest, np.mean(residuals**2, axis=1).min())
        bar.set_postfix_str(f"lowest E {lowest:.3g}" if data.has_errors else "", refresh=False)
        bar.update(len(residuals))

    with candidates.predicting(points, chosen) as predictor, bar:
        misses, solution = Misses(predictor, data, report), None
        if model.free:
            solution = _solve(problem_of(model, data, candidates.single), misses, starts, leaves_out)
            at_best, left_out = solution.best.residuals, solution.left_out
        else:
            at_best = left_out = misses.checked(np.zeros((1, 0)))[0]
    if np.abs(at_best).max() >= HOPELESS:
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")

    best, deviations = (solution.best.point, solution.deviations) if solution else np.zeros((2, 0))
    candidates.check(best)
    rows = list(zip(model.free, best, deviations, strict=True))
    is_open = np.array([_is_unconstrained(each.parameter, value, deviation) for each, value, deviation in rows], bool)
    fields = {name: getattr(candidates.conditions[0], name) for name in settings if name not in model.constants}
    labels, unit = [each.label for each in model.free], unit_of(data)
    predicted = data.change + unit * at_best
    caveats = _caveats(solution, data.labels) if solution else []
    if candidates.is_noisy:
        caveats += caveats_of_mean(predicted, *candidates.sampled(best), unit, data.labels)
    result = Fit(
        protocols=tuple(candidates.protocols(best)),
        predicted=predicted,
        _estimate=Estimate(scheme, dt, target, is_shown, fields, data, model, candidates.conditions, solution, is_open),
        _given=tuple(data.protocols),
        _groups=data.groups,
        measurements=data,
        values=dict(zip(labels, model.with_units(best), strict=True)),
        uncertainty=dict(zip(labels, model.with_units(deviations), strict=True)),
        unconstrained=tuple(label for label, flag in zip(labels, is_open, strict=True) if flag),
        at_bound=tuple(x.label for x, value, _ in rows if value in (x.parameter.low, x.parameter.high)),
        left_out=data.change + unit * left_out,
        _caveats=tuple(caveats),
    )
    if result.unconstrained:
        notice("fit", f"The measurements do not constrain {', '.join(result.unconstrained)}.")
    for caveat in caveats:
        notice("fit", caveat)
    return result


def _candidates(
    data: Measurements, network: Network, bounds: Mapping[str, object], dt: Quantity, settings: Mapping[str, Any]
) -> Candidates:
    """The model in the measured protocols, with the user's settings."""
    defaults, names = protocol_values(network, {}), [name_and_column(text)[0] for text in bounds]
    check_names(defaults, names, settings)
    constants = protocol_values(network, {name: x for name, x in settings.items() if name in defaults})
    fields = {name: x for name, x in settings.items() if name not in defaults}
    protocols = [replace(x, **fields) if fields else x for x in with_fitted_fields(data.protocols, network.fitted)]
    if {*names} & MAPPING.keys() and all(protocol.voltage is None for protocol in protocols):
        raise DendbalError(f"{min({*names} & MAPPING.keys())} cannot be fitted: no condition has a voltage.")
    free = free_values(protocols, data.groups, network, bounds, float(dt), settings)
    applies = np.array([each.applies(data.groups, len(protocols)) for each in free])
    start = np.array([each.parameter.start for each in free])
    candidates = Candidates(Model(network, constants, dt, data.weight, free), protocols, applies, start)
    notice_unread(candidates.single, [name for name in settings if name in defaults and name not in names])
    return candidates


def _solve(problem: Problem, misses: Misses, starts: int, leaves_out: bool) -> Solution:
    """Search with rough shortcuts, as far as the checked ones agree with them at the start and around the results."""
    start = np.array([[parameter.start for parameter in problem.parameters]])
    if misses.rough_error(start)[0] <= _CLOSE * problem.noticeable:
        solution = solve(problem, misses.rough, starts, leaves_out)
        optima = [solution.best, *solution.folds]
        error, checked = misses.rough_error(np.vstack([*(each.point for each in optima), solution.best.neighbours()]))
        if error <= _EQUAL * problem.noticeable:
            best, *folds = (replace(each, residuals=row) for each, row in zip(optima, checked, strict=False))
            return replace(solution, best=best, folds=folds)
        if error <= _CLOSE * problem.noticeable:
            return polished(problem, misses.checked, solution)
    return solve(problem, misses.checked, starts, leaves_out)


def _is_unconstrained(parameter: Parameter, value: float, deviation: float) -> bool:
    """Whether the uncertainty exceeds half the range, or the value itself unless that is a bound at zero."""
    is_bound_at_zero = value == 0 and value in (parameter.low, parameter.high)
    return deviation >= (parameter.high - parameter.low) / 2 or (deviation > abs(value) and not is_bound_at_zero)


def _caveats(solution: Solution, labels: Sequence[str]) -> list[str]:
    """Sentences about each number that is not the result of a converged fit."""

    def listed(conditions: Sequence[int]) -> str:
        names = ", ".join(f"'{labels[condition]}'" for condition in conditions[:5])
        return names if len(conditions) <= 5 else f"{names} or {len(conditions) - 5} others"

    caveats = []
    if not solution.best.is_converged:
        caveats.append("The fit has not converged. Start it again from its result, or narrow its bounds.")
    unfinished = [condition for condition, fold in enumerate(solution.folds) if not fold.is_converged]
    if unfinished:
        caveats.append(f"The leave-one-out E is uncertain: the fit without {listed(unfinished)} has not converged.")
    if solution.unpredictable:
        caveats.append(
            f"The leave-one-out E is uncertain: without {listed(solution.unpredictable)}, "
            "the other conditions leave a value open that its prediction needs."
        )
    return caveats
