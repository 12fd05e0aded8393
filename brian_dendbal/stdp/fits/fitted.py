"""What a fit and a prediction return, as numbers, a table and a plot."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np
from brian2 import Quantity
from matplotlib import pyplot
from matplotlib.figure import Figure

from ...circuit.parameters.parameters import RATES
from ...circuit.parts.circuit import Circuit
from ...circuit.parts.schemes import Scheme
from ...data.readers.objects import is_frame
from ...plots import STYLE, finish, literal, scheme_colour
from ...support import notebooks
from ...support.errors import DendbalError
from ...support.files import check_output, write_csv
from ...support.notices import notice
from ..protocols.measurements import Measurements
from ..protocols.protocol import Protocol
from ..protocols.tables import as_measurements
from .estimate import Estimate
from .free import Groups
from .misses import unit_of
from .resampling import interval
from .units import unit_like

MAX_PREDICTED = 5000


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Each protocol's `predicted` change as a share of the weight's start, and a 95% interval from `low` to `high`.

    The interval is for the mean over cells, and assumes that the rule is the true one. It comes from 100 fits to the
    measurements with new noise, when it is first asked for. That noise has the size of their errors or, if the rule
    misses by more, of its misses. A value that is not constrained starts each of these anywhere within its bounds.

    >>> result = stdp.fit("wang2005", "pair", ["A_plus"], progress=False)
    >>> ahead = result.predict(stdp.pairing_grid([5, 20]*ms, repeats=60, F=1))
    >>> ahead.low < ahead.predicted
    array([ True,  True])
    """

    protocols: tuple[Protocol, ...]  # With the fitted fields.
    predicted: np.ndarray
    _estimate: Estimate
    _given: tuple[Protocol, ...]
    _groups: Groups

    @property
    def name(self) -> str:
        """That of the rule."""
        return self._estimate.model.network.name

    @property
    def low(self) -> np.ndarray:
        return self._interval[0]

    @property
    def high(self) -> np.ndarray:
        return self._interval[1]

    @cached_property
    def _interval(self) -> tuple[np.ndarray, np.ndarray]:
        estimate = self._estimate
        if estimate.solution is None:
            return self.predicted, self.predicted
        if (points := estimate.resampled) is None:
            return np.full_like(self.predicted, -np.inf), np.full_like(self.predicted, np.inf)
        return interval(self.predicted, estimate.changes(estimate.candidates(self._given, self._groups), points))

    def __repr__(self) -> str:
        rows = zip(100 * self.predicted, 100 * self.low, 100 * self.high, strict=True)
        lines = [f"  {change:+.3g}% ({low:+.3g} to {high:+.3g})" for change, low, high in rows]
        return "\n".join([f"{self.name} predicts, with 95% intervals:", *lines[:30], *["  ..."] * (len(lines) > 30)])


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Prediction):
    """A fitted rule beside the measurements.

    - `E` is the mean squared residual of `predicted` in standard errors, and `leave_one_out_E` that of `left_out`.
      Measurements without errors have neither, and the fit prints its RMS error beside that of no change.
    - `uncertainty` is one standard deviation of each of the `values`. It comes from the slopes at the optimum, widened
      if the rule misses by more than the errors allow, and says nothing of other optima. Without errors, the residuals
      give the noise. If a rule has a threshold, as in `int(c > theta)`, slopes are taken over 1% of each value.
    - A value is `unconstrained` if that exceeds its size or half its range. One that acts on nothing stays at its
      start.
    - `scheme` takes all fitted values to `simulate`, `fit` and `train`. It has the constants, and in `fitted` the
      learning rates and the fields that were free or set. After a fit of `tau`, a protocol gets that `tau`, unless it
      was given one other than the measurements'. A network takes the rates and `tau`.
      `variant(name, fitted=None)` drops them.
    - If a value is free for each group, name one, as in `scheme_for(drug="APV")` or `predict(protocols, drug="APV")`.

    >>> result = stdp.fit("wang2005", "pair", ["A_plus"], progress=False)
    >>> list(result.values), result.E > 0
    (['A_plus'], True)
    """

    measurements: Measurements
    values: Mapping[str, Any]
    uncertainty: Mapping[str, Any]  # One standard deviation, from the slopes at the optimum.
    unconstrained: tuple[str, ...]
    at_bound: tuple[str, ...]
    left_out: np.ndarray  # What a fit to all other conditions predicts, or NaN if none was left out.
    _caveats: tuple[str, ...] = ()  # Sentences about searches that did not converge.

    @cached_property
    def scheme(self) -> Scheme | Circuit:
        return self.scheme_for()

    def scheme_for(self, **group: object) -> Scheme | Circuit:
        """The fitted scheme of one group, such as drug="APV", if a value was free for each."""
        return self._estimate.scheme_for(group)

    @property
    def rates(self) -> dict[str, Quantity]:
        fitted = self._estimate.values_for({})
        return {name: fitted.get(name, self._estimate.model.constants[name]) for name in RATES}

    @overload
    def predict(self, measurements: Measurements | str | Path, **group: object) -> "Fit": ...
    @overload
    def predict(self, measurements: Protocol | Iterable[Protocol], **group: object) -> Prediction: ...
    def predict(self, measurements: Any, **group: object) -> Prediction:
        """The fitted model in other protocols, with nothing adjusted. For measurements, the result also has their E.

        A protocol without an `F` of its own starts from that of the fit's measurements. If a value was free for each
        group, `group` says which these belong to, as in drug="APV".
        """
        estimate, data = self._estimate, None
        if isinstance(measurements, Measurements | str | Path) or is_frame(measurements):
            data = as_measurements(measurements, estimate.model.weight)
            if data.weight != estimate.model.weight:
                raise DendbalError(f"This is a fit of {estimate.model.weight}, and these are changes of {data.weight}.")
            group = {name: x for name, x in data.groups.items() if name in estimate.measured.groups} | group
        protocols = estimate.with_measured_start(as_protocols(data.protocols if data else measurements))
        groups = estimate.groups_for(len(protocols), group)
        candidates = estimate.candidates(protocols, groups)
        [predicted] = estimate.changes(candidates, estimate.best[None])
        if not np.isfinite(predicted).all():
            raise DendbalError("The weights became infinite: the rule divides by zero, or a rate is too high.")
        caveats = []
        if candidates.is_noisy:
            labels = data.labels if data else [f"protocol {number}" for number in range(len(protocols))]
            unit = unit_of(data) if data else np.median(unit_of(estimate.measured))
            caveats = caveats_of_mean(predicted, *candidates.sampled(estimate.best), unit, labels)
        for caveat in caveats:
            notice("fit", caveat)
        found = tuple(candidates.protocols(estimate.best)), predicted, estimate, protocols, groups
        return Fit(*found, data, {}, {}, (), (), predicted, tuple(caveats)) if data else Prediction(*found)

    @property
    def E(self) -> float:
        """The mean squared residual, in standard errors. It is NaN if the measurements have none."""
        return self._error(self.predicted)

    @property
    def leave_one_out_E(self) -> float:
        return self._error(self.left_out)

    def _error(self, predicted: np.ndarray) -> float:
        return float(np.mean(((predicted - self.measurements.change) / self.measurements.error) ** 2))

    def to_csv(self, path: str | Path) -> None:
        data = self.measurements
        error, left_out = (["" if np.isnan(x) else x for x in each.tolist()] for each in (data.error, self.left_out))
        columns = dict(condition=data.labels, change=data.change.tolist(), error=error)
        columns |= dict(predicted=self.predicted.tolist(), left_out=left_out)
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        write_csv(check_output(path, overwrite=True), rows)

    def plot(self, out: str | Path | None = None) -> Figure:
        """Draw each condition's measured change beside the model's."""
        data, rows, colour = self.measurements, np.arange(len(self.predicted)), scheme_colour(self.name)
        with pyplot.rc_context(STYLE):
            figure, axes = pyplot.subplots(figsize=(6.5, 1.6 + min(0.22 * len(rows), 60)))
            axes.axvline(0, color="0.7", linewidth=0.7, zorder=0)
            axes.errorbar(100 * data.change, rows, xerr=100 * data.error, fmt="ks", capsize=2, label="measured")
            axes.plot(100 * self.predicted, rows + 0.2, "o", color=colour, label="model")
            limits = axes.get_xlim()
            if self.values and np.isfinite(self.left_out).all():  # A wild one is drawn at the edge.
                shown = np.clip(100 * self.left_out, *(np.array(limits) + np.ptp(limits) * np.array([-0.5, 0.5])))
                axes.plot(shown, rows + 0.2, "o", color=colour, fillstyle="none", label="model fitted without it")
            axes.set_yticks(rows, [literal(label[:40]) for label in data.labels])
            axes.set(xlabel=f"change of {data.weight} (%)", ylim=(len(rows) - 0.4, -0.6))
            figure.suptitle(literal(self._headline()))
            figure.legend(loc="outside lower center", ncols=3)
            return finish(figure, out)

    def _headline(self) -> str:
        left_out = "undefined" if np.isnan(self.leave_one_out_E) else f"{self.leave_one_out_E:.3g}"
        counts = f"{len(self.predicted)} conditions, {len(self.values)} free"
        if not self.measurements.has_errors:
            change = self.measurements.change
            fitted, unseen, none = (np.sqrt(np.mean((x - change) ** 2)) for x in (self.predicted, self.left_out, 0))
            misses = f"RMS error {fitted:.2g}, left out {unseen:.2g}, of no change {none:.2g}"
            return f"{self.name}: {misses} ({counts})"
        return f"{self.name}: E = {self.E:.3g}, leave-one-out {left_out} ({counts})"

    def _described_values(self) -> dict[str, str]:
        """Each fitted value with its uncertainty, its unit and any remarks."""
        described, free = {}, {each.label: each for each in self._estimate.model.free}
        for name, value in self.values.items():
            unit, symbol = unit_like(free[name].name, free[name].start)
            remarks = {"at its bound": self.at_bound, "not constrained": self.unconstrained}
            notes = [remark for remark, names in remarks.items() if name in names]
            numbers = f"{float(value) / unit:.4g} +- {float(self.uncertainty[name]) / unit:.2g}{symbol}"
            described[name] = ", ".join([numbers, *notes])
        return described

    def __repr__(self) -> str:
        values = [f"  {name} = {text}" for name, text in self._described_values().items()]
        return "\n".join([self._headline(), *values, *self._caveats])

    def _repr_html_(self) -> str:
        data = self.measurements
        columns = zip(data.labels, 100 * data.change, 100 * data.error, 100 * self.predicted, strict=True)
        lines = [f"{change:+6.0f} +- {error:<3.0f}{model:+7.0f}   {label}" for label, change, error, model in columns]
        rows = {**self._described_values(), "changes in %": "\n".join(["measured       model", *lines])}
        return notebooks.summary(self._headline(), rows | {"source": data.credit}, self._caveats)


def as_protocols(given: Any) -> tuple[Protocol, ...]:
    """One protocol or several, as a checked tuple."""
    protocols = tuple(itertools.islice(given if isinstance(given, Iterable) else [given], MAX_PREDICTED + 1))
    if not 1 <= len(protocols) <= MAX_PREDICTED or not all(isinstance(each, Protocol) for each in protocols):
        raise DendbalError(f"Give from 1 to {MAX_PREDICTED:,} Protocols to predict.")
    return protocols


def caveats_of_mean(
    predicted: np.ndarray, sampled: np.ndarray, noise: np.ndarray, error: np.ndarray, labels: Sequence[str]
) -> list[str]:
    """A sentence if many noisy synapses differ from the followed mean, by more than chance and than matters."""
    excess = np.abs(sampled - predicted) - 4 * noise - 0.2 * error
    if excess.max() <= 0:
        return []
    worst = excess.argmax()
    return [
        f"The fit is unreliable: the rule is too far from linear in its noise. In '{labels[worst]}', many "
        f"synapses change by {sampled[worst]:.3g}, and the mean that was fitted by {predicted[worst]:.3g}."
    ]
