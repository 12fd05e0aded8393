"""Weighted least squares by SciPy, from several starts and without each condition in turn, all side by side."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Quantity
from greenlet import getcurrent, greenlet

from ..errors import DendbalError, log
from ..spec import values
from ..spec.circuit import Rule
from ..spec.parameters import RATES
from ..spec.reference_rules import RULES
from ..spec.schemes import Scheme
from ..standalone.cache import find_compiler
from .candidates import Candidates, Free
from .fitted import Fit
from .measurements import Measurements, read_measurements
from .planning import as_scheme, check_held
from .protocol import LAGS
from .trains import DEFAULT_DT

Residuals = Callable[[np.ndarray], np.ndarray]  # From points by row to residuals by row, in standard errors.
MAX_FREE, MAX_ROUNDS, SIDE_BY_SIDE = 20, 100, 16
_HOPELESS = 1e9  # The residual of a candidate whose weights run away.
# For slopes. A threshold is crossed at whole time steps, so the error is a staircase, and a step must span several.
_STEP, _STEP_OVER_STAIRS = 1e-5, 1e-2
_STAIRS = {"int", "floor", "ceil"}


def fit(
    measurements: Measurements | str | Path,
    scheme: str | Scheme | Rule = "simultaneous",
    free: str | Iterable[str] | Mapping[str, Any] = (),
    *,
    starts: int = 8,
    dt: Quantity = DEFAULT_DT,
    target: str | None = None,
    **settings: Any,
) -> Fit:
    """Adjust the `free` constants, learning rates and protocol fields, given as names or as {name: (low, high)}.

    `settings` give values to any of those, or say where free ones start. The other `starts` are spread over the
    bounds. By default the target is "cpp_standalone" if there is anything to fit and a compiler, and else "numpy".
    """
    if not isinstance(measurements, Measurements | str | Path):
        raise DendbalError("Give Measurements(protocols, change, error), or the name of a data set or a file.")
    data = measurements if isinstance(measurements, Measurements) else read_measurements(measurements)
    found, dt = as_scheme(scheme), values.checked("dt", values.duration, dt)
    is_rule = isinstance(scheme, Rule) or (isinstance(scheme, str) and scheme in RULES)
    if is_rule and isinstance(found.feedforward, Rule) != (data.weight == "F"):
        raise DendbalError(
            f"This rule is not for {data.weight}, the measured weight. Say which with weight= or --weight."
        )
    starts = values.checked("starts", values.whole(1, 1000), starts)
    candidates = Candidates(data, found, free, dt, settings)
    parameters, conditions = candidates.free, len(data.protocols)
    if len(parameters) > MAX_FREE:
        raise DendbalError(f"A fit takes up to {MAX_FREE} free parameters, not {len(parameters)}.")
    count = min(max(starts, conditions), SIDE_BY_SIDE) * (len(parameters) + 1) if parameters else 1
    with candidates.predicting(count, target or _best_target(bool(parameters))) as predict:

        def residuals(points: np.ndarray) -> np.ndarray:
            found = np.nan_to_num((predict(points) - data.change) / data.error, nan=_HOPELESS)
            return np.clip(found, -_HOPELESS, _HOPELESS)

        if parameters:
            single = candidates.planner.single
            parts = [single.layers[0].dendrite, *(link.rule for link in single.links)]
            step = _STEP_OVER_STAIRS if any(part and part.reads & _STAIRS for part in parts) else _STEP
            best, spread, left_out = _search(Space(parameters, float(dt), residuals, step), starts)
        else:
            best, spread, left_out = np.zeros(0), np.zeros(0), residuals(np.zeros((1, 0)))[0]
        [last] = residuals(best[None]) if parameters else [left_out]
    if np.abs(last).max() >= _HOPELESS:
        raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")

    named = {x.name: x.with_unit(value) for x, value in zip(parameters, best, strict=True)}
    constants = candidates.constants | {name: x for name, x in named.items() if name in candidates.constants}
    at_bound = [x for x, value in zip(parameters, best, strict=True) if value in (x.low, x.high)]
    result = Fit(
        measurements=data,
        scheme=found.variant(found.name, constants={name: constants[name] for name in found.constants}),
        rates={name: constants[name] for name in RATES},
        protocols=tuple(candidates.protocols(best)),
        values=named,
        uncertainty={x.name: x.with_unit(sigma) for x, sigma in zip(parameters, spread, strict=True)},
        unconstrained=tuple(
            x.name
            for x, value, sigma in zip(parameters, best, spread, strict=True)
            if sigma >= (x.high - x.low) / 2 or (sigma > abs(value) and (value or x not in at_bound))
        ),
        at_bound=tuple(x.name for x in at_bound),
        predicted=data.change + data.error * last,
        left_out=data.change + data.error * left_out,
    )
    check_held(candidates.planner.single, result.protocols, data.weight, result.predicted)
    if result.unconstrained:
        log.warning(f"The measurements do not constrain {', '.join(result.unconstrained)}.")
    return result


def _best_target(is_long: bool) -> str:
    try:
        return "cpp_standalone" if is_long and find_compiler() else "numpy"
    except DendbalError:
        log.warning("Without a C++ compiler, a fit runs on the numpy target and takes minutes.")
        return "numpy"


class Space:
    """Coordinates in which a step of one matters: logarithms for a positive range, and otherwise scaled values."""

    def __init__(self, free: Sequence[Free], dt: float, residuals: Residuals, step: float) -> None:
        self.residuals, self.dt, self.step = residuals, dt, step
        start, low, high = self.given = np.array([(x.start, x.low, x.high) for x in free]).T
        self.is_lag = np.array([x.name in LAGS for x in free])
        self.is_log = (low > 0) & ~self.is_lag
        # The scale of a value is the first power of ten that moves a prediction by its standard error.
        sizes, direction = 10.0 ** np.arange(-12, 7), np.where(high - start >= start - low, 1, -1)
        self.scale = np.where(self.is_lag, 50 * dt, np.where(np.isfinite(high - low), high - low, np.abs(start)))
        self.scale[self.scale == 0] = 1
        for place in np.flatnonzero(~self.is_log & ~self.is_lag):
            probes = np.clip(start + np.outer([0, *sizes], np.eye(len(free))[place] * direction), low, high)
            first, *moved = residuals(probes)
            if (matter := sizes[np.abs(moved - first).max(axis=1) >= 1]).size:
                self.scale[place] = min(matter[0], high[place] - low[place])
        self.start, self.low, self.high = map(self.inward, self.given)

    def inward(self, point: np.ndarray) -> np.ndarray:
        return np.where(self.is_log, np.log(np.where(self.is_log, point, 1)), point / self.scale)

    def outward(self, x: np.ndarray) -> np.ndarray:
        point = np.where(self.is_log, np.exp(np.where(self.is_log, x, 0)), x * self.scale)
        point = np.clip(point, *self.given[1:])
        return np.where(self.is_lag, np.round(point / self.dt) * self.dt, point)

    def spread(self, count: int) -> np.ndarray:
        """The start, and a Latin hypercube over the bounds. An open side reaches some ten times the scale."""
        reach = np.where(self.is_log, np.log(100), 10)
        low = np.where(np.isfinite(self.low), self.low, np.minimum(self.start, np.minimum(self.high, 0)) - reach)
        high = np.where(
            np.isfinite(self.high), self.high, np.where(self.is_log, self.start, np.maximum(self.low, 0)) + reach
        )
        places = np.random.default_rng(0).permuted(np.tile(np.arange(count - 1) + 0.5, (len(low), 1)), axis=1).T
        return np.vstack([self.start, low + (high - low) * places / max(count - 1, 1)])

    def with_slopes(self, x: np.ndarray, ask: Residuals, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """A lag moves in whole time steps."""
        step = side * np.where(
            self.is_lag, self.dt / self.scale, self.step * np.where(self.is_log, 1, np.maximum(1, np.abs(x)))
        )
        step = np.where((x + step > self.high) | (x + step < self.low), -step, step)
        here, *moved = ask(self.outward(x + np.vstack([0 * x, np.diag(step)])))
        return here, (moved - here).T / step


def _search(space: Space, starts: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best point, its uncertainty, and each condition's residual in a fit to all the others."""
    optima = _side_by_side([functools.partial(_descend, space, x, None) for x in space.spread(starts)], space.residuals)
    squares = np.array([found**2 for _, found, _ in optima])
    x, found, has_settled = optima[np.argmin(squares.sum(axis=1))]
    if not has_settled:
        log.warning(f"The fit was still improving after {MAX_ROUNDS} rounds. Start it again from its result.")
    conditions, left_out = len(found), np.full(len(found), np.nan)
    if conditions > len(x):  # Each starts where its own conditions are fitted best.
        firsts = [optima[place][0] for place in np.argmin(squares.sum(axis=1)[:, None] - squares, axis=0)]
        folds = [functools.partial(_descend, space, first, number) for number, first in enumerate(firsts)]
        left_out = np.array(
            [found[number] for number, (_, found, _) in enumerate(_side_by_side(folds, space.residuals))]
        )

    slopes = np.mean([space.with_slopes(x, space.residuals, side)[1] for side in (1, -1)], axis=0)
    best = space.outward(x)
    for bound, end in zip((space.low, space.high), space.given[1:], strict=True):
        best = np.where(np.abs(x - bound) < 1e-4, end, best)
    # A model that misses by more than the errors allow knows its values less well than they suggest.
    misfit = max(1, found @ found / max(conditions - len(x), 1))
    return best, _deviations(slopes) * np.sqrt(misfit) * np.where(space.is_log, best, space.scale), left_out


def _descend(
    space: Space, start: np.ndarray, without: int | None, ask: Residuals
) -> tuple[np.ndarray, np.ndarray, bool]:
    """A local optimum, with the residuals of all conditions there, and whether the search had settled."""
    from scipy.optimize import least_squares  # Slow to import, and only fits need it.

    @functools.cache
    def at(*x: float) -> tuple[np.ndarray, np.ndarray]:
        return space.with_slopes(np.array(x), ask)

    kept = np.arange(len(at(*start)[0])) != without
    found = least_squares(
        lambda x: at(*x)[0][kept],
        start,
        lambda x: at(*x)[1][kept],
        (space.low, space.high),
        max_nfev=MAX_ROUNDS,
        ftol=1e-5,
        xtol=1e-7,
    )
    return found.x, at(*found.x)[0], found.status > 0


def _side_by_side(searches: Sequence[Callable[[Residuals], Any]], residuals: Residuals) -> list[Any]:
    """Each search pauses when it needs residuals, so that one run of the network answers them all."""
    workers = [greenlet(search) for search in searches]
    said = [worker.switch(getcurrent().switch) for worker in workers]
    while waiting := [place for place, worker in enumerate(workers) if not worker.dead]:
        answers = np.split(residuals(np.concatenate([said[place] for place in waiting])), len(waiting))
        for place, answer in zip(waiting, answers, strict=True):
            said[place] = workers[place].switch(answer)
    return said


def _deviations(slopes: np.ndarray) -> np.ndarray:
    """The root of the diagonal of inv(J^T J). It is infinite where others can make up for a value."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths < 1e-7] = np.inf
    _, strengths, directions = np.linalg.svd(slopes / lengths)
    strengths = np.pad(strengths, (0, len(lengths) - len(strengths)))
    is_flat = strengths < 1e-5
    deviations = np.linalg.norm(directions[~is_flat] / strengths[~is_flat, None], axis=0) / lengths
    return np.where(np.linalg.norm(directions[is_flat], axis=0) > 1e-3, np.inf, deviations)
