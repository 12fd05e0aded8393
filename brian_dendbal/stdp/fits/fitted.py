"""What a fit returns, as numbers, a table and a plot."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Quantity
from matplotlib import pyplot
from matplotlib.figure import Figure

from ...circuit.parts.circuit import Circuit
from ...circuit.parts.schemes import Scheme
from ...plots import STYLE, finish, literal, scheme_colour
from ...support import notebooks
from ...support.files import check_output, write_csv
from ..protocols.measurements import Measurements
from ..protocols.protocol import Protocol


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`simulate(fit.protocols, fit.scheme, **fit.rates)` runs the fitted model.

    >>> result = stdp.fit("wang2005", "pair", ["A_plus"], progress=False)
    >>> list(result.values), result.E > 0
    (['A_plus'], True)
    """

    measurements: Measurements
    scheme: Scheme | Circuit
    rates: Mapping[str, Quantity]
    protocols: tuple[Protocol, ...]
    values: Mapping[str, Any]
    uncertainty: Mapping[str, Any]  # One standard deviation, from the slopes at the optimum.
    unconstrained: tuple[str, ...]
    at_bound: tuple[str, ...]
    predicted: np.ndarray
    left_out: np.ndarray  # What a fit to all other conditions predicts. NaN if those are fewer than the free values.
    _caveats: tuple[str, ...] = ()  # Sentences about searches that did not converge.
    _units: Mapping[str, tuple[float, str]] = field(default_factory=dict)  # Each one's size in SI units, and symbol.
    _compare: "Callable[..., Fit] | None" = None

    def predict(self, measurements: Measurements | str | Path) -> "Fit":
        """The fitted model on other measurements, with nothing adjusted."""
        assert self._compare
        return self._compare(measurements)

    @property
    def E(self) -> float:
        """The mean squared residual, in standard errors."""
        return self._error(self.predicted)

    @property
    def leave_one_out_E(self) -> float:
        return self._error(self.left_out)

    def _error(self, predicted: np.ndarray) -> float:
        return float(np.mean(((predicted - self.measurements.change) / self.measurements.error) ** 2))

    def to_csv(self, path: str | Path) -> None:
        data, left_out = self.measurements, ["" if np.isnan(x) else x for x in self.left_out.tolist()]
        columns = dict(condition=data.labels, change=data.change.tolist(), error=data.error.tolist())
        columns |= dict(predicted=self.predicted.tolist(), left_out=left_out)
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        write_csv(check_output(path, overwrite=True), rows)

    def plot(self, out: str | Path | None = None) -> Figure:
        """Draw each condition's measured change beside the model's."""
        data, rows, colour = self.measurements, np.arange(len(self.predicted)), scheme_colour(self.scheme.name)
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
        return f"{self.scheme.name}: E = {self.E:.3g}, leave-one-out {left_out} ({counts})"

    def _described_values(self) -> dict[str, str]:
        """Each fitted value with its uncertainty, its unit and any remarks."""
        described = {}
        for name, value in self.values.items():
            unit, symbol = self._units[name]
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
