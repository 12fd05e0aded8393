"""What protocols return, as arrays, a table and plots."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from brian2 import Quantity, ms
from matplotlib import pyplot
from matplotlib.figure import Figure

from ..files import check_output, write_csv
from ..plots.panels import STYLE, finish
from .protocol import Protocol

_LABELS = {"dt_j_ms": r"$\Delta t_j$ (ms)", "dt_k_ms": r"$\Delta t_k$ (ms)", "rate_hz": "pairing rate (Hz)"}


@dataclass(frozen=True, eq=False, repr=False)
class Changes:
    """One entry for each protocol. Timings are of first spikes, from the input's, and NaN if there is none."""

    protocols: tuple[Protocol, ...]
    dt_j: Quantity
    dt_k: Quantity
    dF: Quantity  # The change of `measured` per pairing, divided by its learning rate.
    measured: str  # F, or the variable that spikes drive if F only follows it: I in the slow scheme.
    change: Mapping[str, np.ndarray]  # Total changes: F, the rule's other variables, autapse, W by partner.
    has_rate: bool = True  # Whether the rule reads a learning rate. If not, a plot shows the change itself.

    def to_csv(self, path: str | Path) -> None:
        """dt_j_ms, dt_k_ms and dF in ms, with any of F, W, repeats and rate_hz that differ between rows."""
        columns = {**self._conditions(), "dF": np.asarray(self.dF / ms)}
        table = np.column_stack(list(columns.values()))
        cells = [["" if np.isnan(value) else float(value) for value in row] for row in table]
        write_csv(check_output(path, overwrite=True), [dict(zip(columns, row, strict=True)) for row in cells])

    def plot(self, out: str | Path | None = None) -> Figure:
        """A map if just the two timings vary. Otherwise curves against the first thing that varies."""
        varied = {name: x for name, x in self._conditions().items() if len(np.unique(x[~np.isnan(x)])) > 1}
        dF, label = np.asarray(self.dF / ms), rf"$\Delta {self.measured}\,/\,\eta$ per pairing (ms)"
        if not self.has_rate:
            dF, label = (
                self.change[self.measured] / [x.repeats for x in self.protocols],
                rf"$\Delta {self.measured}$ per pairing",
            )
        with pyplot.rc_context(STYLE):
            figure, axes = pyplot.subplots(figsize=(5, 3.9))
            timings = [np.unique(x, return_inverse=True) for x in varied.values()]
            if list(varied) == ["dt_j_ms", "dt_k_ms"] and all(len(x) > 5 and x[-1] < np.inf for x, _ in timings):
                (across, column), (up, row) = timings
                image, limit = np.full((len(up), len(across)), np.nan), np.abs(dF).max() or 1
                image[row, column] = dF
                mesh = axes.pcolormesh(across, up, image, cmap="RdBu_r", vmin=-limit, vmax=limit)
                figure.colorbar(mesh, label=label)
                axes.set(xlabel=_LABELS["dt_j_ms"], ylabel=_LABELS["dt_k_ms"])
                return finish(figure, out)
            varied = varied or {"protocol": np.arange(len(dF))}
            along, *others = varied
            groups = np.array([", ".join(f"{x} = {varied[x][n]:g}" for x in others) for n in range(len(dF))])
            for group in dict.fromkeys(groups):
                order = np.argsort(varied[along][groups == group])
                axes.plot(varied[along][groups == group][order], dF[groups == group][order], ".-", label=group)
            axes.axhline(0, color="0.7", linewidth=0.7, zorder=0)
            axes.set(xlabel=_LABELS.get(along, along), ylabel=label)
            if others and len(set(groups)) <= 12:
                axes.legend()
            return finish(figure, out)

    def _conditions(self) -> dict[str, np.ndarray]:
        settings: dict[str, list[float]] = {
            "F": [protocol.F for protocol in self.protocols],
            "W": [sum(map(float, np.ravel(protocol.W))) for protocol in self.protocols],
            "repeats": [protocol.repeats for protocol in self.protocols],
            "rate_hz": [float(protocol.rate) for protocol in self.protocols],
        }
        timings = {"dt_j_ms": np.round(self.dt_j / ms, 9), "dt_k_ms": np.round(self.dt_k / ms, 9)}
        return timings | {name: np.array(x, dtype=float) for name, x in settings.items() if len(set(x)) > 1}

    def __repr__(self) -> str:
        return f"<Changes of {self.measured} for {len(self.protocols)} protocols: dF = {self.dF}>"


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """One protocol over time. `z_k` has a row for each partner. A held F is shown with its change added."""

    t: Quantity
    x: np.ndarray
    z_j: np.ndarray
    z_k: np.ndarray
    u: np.ndarray
    F: np.ndarray

    def plot(self, out: str | Path | None = None) -> Figure:
        rows = {
            "$x_i$": self.x,
            "$z_j$": self.z_j,
            "$z_k$": self.z_k.T,
            "$u^i_j$": self.u,
            r"$\Delta F$": self.F - self.F[0],
        }
        with pyplot.rc_context(STYLE):
            figure, panels = pyplot.subplots(len(rows), sharex=True, figsize=(5, 5))
            for axes, (label, trace) in zip(panels, rows.items(), strict=True):
                axes.set_ylabel(label)
                if trace.size:
                    axes.plot(self.t / ms, trace)
            panels[-1].set_xlabel("time (ms)")
            return finish(figure, out)
