"""What protocols return, as arrays, a table and plots."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from brian2 import Quantity, ms
from matplotlib import pyplot
from matplotlib.figure import Figure

from ..description.values import checked, one_of
from ..errors import DendbalError
from ..files import check_output, write_csv
from ..plots.panels import STYLE, finish
from .protocol import LAGS, Protocol

_LABELS = {"dt_j_ms": r"$\Delta t_j$ (ms)", "dt_k_ms": r"$\Delta t_k$ (ms)", "rate_hz": "pairing rate (Hz)"}
_LABELS |= {"dt_jk_ms": r"$\Delta t_j - \Delta t_k$ (ms)", **{f"{x}_ms": f"{x.replace('_', ' ')} (ms)" for x in LAGS}}
_COLUMNS = {x: x for x in ("F", "W", "repeats", "depolarisation")} | {"rate": "rate_hz"} | {x: f"{x}_ms" for x in LAGS}


@dataclass(frozen=True, eq=False, repr=False)
class Changes:
    """One entry for each protocol. Timings are of first spikes, from the input's, and NaN if there is none."""

    protocols: tuple[Protocol, ...]
    dt_j: Quantity
    dt_k: Quantity
    dF: Quantity  # The change of `measured` per pairing, divided by its learning rate.
    measured: str  # F, or the variable that spikes drive if F only follows it: I in the slow scheme.
    change: Mapping[str, np.ndarray]  # Total changes: F, the rule's other variables, autapse, W by partner.
    dW: Quantity = None  # The same as dF for W, by partner, with NaN where there is none.
    rateless: tuple[str, ...] = ()  # The weights whose rules read no learning rate. Plots show their change itself.

    def to_csv(self, path: str | Path, weight: str = "F") -> None:
        """dt_j_ms, dt_k_ms and dF or dW in ms, with those numbers of the protocols that differ between rows.

        W is the first partner's. A rule without a learning rate also gets its `change` per pairing.
        """
        over_rate, per_pairing = self._of(weight)
        columns = {**self._conditions(), f"d{weight}": over_rate}
        table = np.column_stack([*columns.values(), *[per_pairing] * (weight in self.rateless)]).tolist()
        rows = [dict(zip([*columns, "change"], ("" if x != x else x for x in row), strict=False)) for row in table]
        write_csv(check_output(path, overwrite=True), rows)

    def _of(self, weight: str) -> tuple[np.ndarray, np.ndarray]:
        """The change per pairing over the learning rate in ms, and by itself."""
        repeats = np.array([protocol.repeats for protocol in self.protocols])
        if checked("weight", one_of("F", "W"), weight) == "F":
            return np.asarray(self.dF / ms), np.asarray(self.change[self.measured]) / repeats
        if not self.change["W"].size:
            raise DendbalError("No protocol has an inhibitory partner, so there is no W to show.")
        return np.asarray(self.dW / ms)[:, 0], self.change["W"][:, 0] / repeats

    def plot(self, out: str | Path | None = None, weight: str = "F") -> Figure:
        """A map if just the two timings vary. Otherwise curves against the first thing that varies."""
        varied = {name: x for name, x in self._conditions().items() if len(np.unique(x[~np.isnan(x)])) > 1}
        dF, name = self._of(weight)[weight in self.rateless], self.measured if weight == "F" else weight
        label = (
            rf"$\Delta {name}$ per pairing"
            if weight in self.rateless
            else rf"$\Delta {name}\,/\,\eta$ per pairing (ms)"
        )
        with pyplot.rc_context(STYLE):
            figure, axes = pyplot.subplots(figsize=(5, 3.9))
            timings = [np.unique(x, return_inverse=True) for x in varied.values()]
            if list(varied) == ["dt_j_ms", "dt_k_ms"] and all(len(x) > 5 and x[-1] < np.inf for x, _ in timings):
                (across, column), (up, row) = timings
                image, limit = np.full((len(up), len(across)), np.nan), np.nanmax(np.abs(dF)) or 1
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
        settings = {name: [getattr(protocol, name) for protocol in self.protocols] for name in _COLUMNS}
        settings["W"] = [x.W if isinstance(x.W, float) else sum(x._weights()[1:]) for x in self.protocols]
        found = {"dt_j_ms": np.round(self.dt_j / ms, 9), "dt_k_ms": np.round(self.dt_k / ms, 9)}
        if np.isnan(found["dt_j_ms"]).all():  # Without an input, the one timing is the neuron's from its partner's.
            pairs = [[*protocol._trains[1:3], np.zeros(0)][:2] for protocol in self.protocols]
            settings["dt_jk"] = [j[0] - k[0] if len(j) and len(k) else None for j, k in pairs]
        for name, given in settings.items():
            column = {**_COLUMNS, "dt_jk": "dt_jk_ms"}[name]
            numbers = np.array([np.nan if x is None else float(x) for x in given])
            if len(np.unique(numbers)) > 1:
                found[column] = np.round(1000 * numbers, 9) if column.endswith("_ms") else numbers
        return found

    def __repr__(self) -> str:
        shown = f"change = {self.change['F']}" if "F" in self.rateless else f"dF = {self.dF}"
        return f"<Changes of {self.measured} for {len(self.protocols)} protocols: {shown}>"


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """One protocol over time. `z_k` has a row for each partner. A held weight is shown with its change added."""

    t: Quantity
    x: np.ndarray
    z_j: np.ndarray
    z_k: np.ndarray
    u: np.ndarray
    F: np.ndarray
    variables: Mapping[str, np.ndarray] = field(default_factory=dict)  # Those of the rule for W are by partner.

    def plot(self, out: str | Path | None = None) -> Figure:
        rows = {
            "$x_i$": self.x,
            "$z_j$": self.z_j,
            "$z_k$": self.z_k.T,
            "$u^i_j$": self.u,
            r"$\Delta F$": self.F - self.F[0],
            **{name: np.asarray(trace).T for name, trace in self.variables.items()},
        }
        rows = {label: trace for label, trace in rows.items() if trace.size}
        with pyplot.rc_context(STYLE):
            figure, panels = pyplot.subplots(len(rows), sharex=True, figsize=(5, len(rows)))
            for axes, (label, trace) in zip(panels, rows.items(), strict=True):
                axes.set_ylabel(label)
                axes.plot(self.t / ms, trace)
            panels[-1].set_xlabel("time (ms)")
            return finish(figure, out)
