"""Fit a rule's constants and a protocol's fields to measured weight changes."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from brian2 import Quantity
from tqdm import tqdm

from ...circuit.parameters import values
from ...circuit.parameters.parameters import RATES
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.parts import Rule
from ...circuit.parts.reference_rules import RULES
from ...circuit.parts.schemes import Scheme
from ...plan.parts.plan import Plan
from ...standalone.cache import find_compiler
from ...support.errors import DendbalError
from ...support.notices import notice
from ..protocols.measurements import Measurements, read_measurements
from ..protocols.probed import as_network, time_step, with_values
from ..shortcuts.planning import notice_large_changes
from .candidates import Candidates
from .fitted import Fit
from .search import HOPELESS, Parameter, Problem, Residuals, Solution, solve
from .units import unit_like

MAX_FREE = 20
SIDE_BY_SIDE = 16  # The most searches that one run of the network serves.
# Slopes are taken over this share of each value. A threshold is crossed at whole time steps, so with one the error is
# a staircase, and a slope must span several stairs.
_SLOPE_STEP, _SLOPE_STEP_OVER_STAIRS = 1e-5, 1e-2
_STAIRS = {"int", "floor", "ceil", "sign"}


def fit(
    measurements: Measurements | str | Path,
    scheme: str | Scheme | Circuit | Rule = "simultaneous",
    free: str | Iterable[str] | Mapping[str, object] = (),
    *,
    starts: int = 8,
    dt: Quantity | None = None,
    target: str | None = None,
    progress: bool | None = None,
    **settings: object,
) -> Fit:
    """Adjust the `free` constants, learning rates and protocol fields, given as names or as {name: (low, high)}.

    `settings` give values to any of those, or say where free ones start. The other `starts` are spread over the
    bounds. By default the target is "cpp_standalone" if there is a compiler and enough to do, and a search shows its
    `progress`. A rule with noise is fitted through its mean.

    >>> result = stdp.fit("wang2005", "pair", free={"A_plus": (0, 0.02)}, progress=False)
    >>> predicted = result.predict("sjostrom2001")
    """
    if not isinstance(measurements, Measurements | str | Path):
        raise DendbalError("Give Measurements(protocols, change, error), or the name of a data set or a file.")
    data = measurements if isinstance(measurements, Measurements) else read_measurements(measurements)
    model = as_network(scheme, data.protocols)
    step = time_step(model, dt)
    is_shown = progress is None or values.checked("progress", values.flag, progress)
    is_rule = isinstance(scheme, Rule) or (isinstance(scheme, str) and scheme in RULES)
    if is_rule and isinstance(model, Scheme) and isinstance(model.feedforward, Rule) != (data.weight == "F"):
        raise DendbalError(
            f"This rule is not for {data.weight}, the measured weight. Say which with weight= or --weight."
        )
    starts = values.checked("starts", values.whole(1, 1000), starts)
    candidates = Candidates(data, model, _bounds_by_name(free), step, settings)
    parameters, single = candidates.parameters, candidates.planner.single

    searches = min(max(starts, len(data.protocols)), SIDE_BY_SIDE)
    bar = tqdm(desc=f"Fitting {model.name}", unit=" tries", delay=2, leave=False, disable=not (is_shown and parameters))
    with candidates.predicting(searches, target or (_fastest_target() if parameters else None)) as predict, bar:
        lowest = np.inf

        def residuals(points: np.ndarray) -> np.ndarray:
            nonlocal lowest
            with np.errstate(over="ignore"):
                errors = (predict(points) - data.change) / data.error
            errors = np.clip(np.nan_to_num(errors, nan=HOPELESS), -HOPELESS, HOPELESS)
            lowest = min(lowest, np.mean(errors**2, axis=1).min())
            bar.set_postfix_str(f"lowest E {lowest:.3g}", refresh=False)
            bar.update(len(points))
            return errors

        if parameters:
            solution = _solve(parameters, residuals, data, single, starts)
            best, deviations = solution.best.point, solution.deviations
            at_best, left_out = solution.best.residuals, solution.left_out
        else:
            solution, best, deviations = None, np.zeros(0), np.zeros(0)
            at_best = left_out = residuals(np.zeros((1, 0)))[0]
    if np.abs(at_best).max() >= HOPELESS and candidates.was_restless:
        raise DendbalError("The neuron does not return to its rest after the spikes, which a fit needs.")
    if np.abs(at_best).max() >= HOPELESS:
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")

    candidates.check(best)
    fitted = candidates.with_units(best)
    constants = {name: fitted.get(name, value) for name, value in candidates.constants.items()}
    predicted = data.change + data.error * at_best
    caveats = _caveats(solution, data.labels) if solution else []
    if candidates.is_noisy:
        caveats += _caveats_of_mean(predicted, *candidates.sampled(best), data)
    result = Fit(
        measurements=data,
        scheme=with_values(model, constants),
        rates={name: constants[name] for name in RATES},
        protocols=tuple(candidates.protocols(best)),
        values=fitted,
        uncertainty=candidates.with_units(deviations),
        unconstrained=tuple(
            parameter.name
            for parameter, value, deviation in zip(parameters, best, deviations, strict=True)
            if _is_unconstrained(parameter, value, deviation)
        ),
        at_bound=tuple(x.name for x, value in zip(parameters, best, strict=True) if value in (x.low, x.high)),
        predicted=predicted,
        left_out=data.change + data.error * left_out,
        _caveats=tuple(caveats),
        _units={name: unit_like(name, start) for name, start in candidates.starts.items()},
        _compare=functools.partial(fit, scheme=scheme, dt=dt, target=target, **(settings | fitted)),  # type: ignore[arg-type]
    )
    notice_large_changes(single, result.protocols, data.weight, result.predicted)
    if result.unconstrained:
        notice("fit", f"The measurements do not constrain {', '.join(result.unconstrained)}.")
    for caveat in result._caveats:
        notice("fit", caveat)
    return result


def _bounds_by_name(free: str | Iterable[str] | Mapping[str, object]) -> dict[str, object]:
    """The `free` argument as {name: bounds}, with None where the user gave no bounds."""
    given = [free] if isinstance(free, str) else () if free is None else free
    names = list(itertools.islice(given, MAX_FREE + 1)) if isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str) for name in names):
        raise DendbalError("free must be a name, a list of names, or {name: (lowest, highest)}.")
    if len(names) > MAX_FREE:
        raise DendbalError(f"A fit takes up to {MAX_FREE} free parameters.")
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names)


def _fastest_target() -> str:
    try:
        find_compiler()
    except DendbalError:
        notice("slow", "Without a C++ compiler, a fit runs on the numpy target and takes minutes.")
        return "numpy"
    return "cpp_standalone"


def _solve(
    parameters: Sequence[Parameter], residuals: Residuals, data: Measurements, single: Plan, starts: int
) -> Solution:
    """Run the search, with steps that suit the rule and the size of the measured changes."""
    parts = [single.projections[0].dendrite, *(projection.rule for projection in single.projections)]
    has_stairs = any(part and part.reads & _STAIRS for part in parts)
    problem = Problem(
        parameters,
        dt=float(single.parameters.dt),
        slope_step=_SLOPE_STEP_OVER_STAIRS if has_stairs else _SLOPE_STEP,
        noticeable=min(1.0, np.abs(data.change / data.error).max()) or 1.0,
    )
    return solve(problem, residuals, starts)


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


def _caveats_of_mean(predicted: np.ndarray, sampled: np.ndarray, noise: np.ndarray, data: Measurements) -> list[str]:
    """A sentence if many noisy synapses differ from the followed mean, by more than chance and than matters."""
    excess = np.abs(sampled - predicted) - 4 * noise - 0.2 * data.error
    if excess.max() <= 0:
        return []
    worst = excess.argmax()
    return [
        f"The fit is unreliable: the rule is too far from linear in its noise. In '{data.labels[worst]}', many "
        f"synapses change by {sampled[worst]:.3g}, and the mean that was fitted by {predicted[worst]:.3g}."
    ]
