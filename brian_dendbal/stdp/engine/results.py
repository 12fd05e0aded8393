"""The results of simulated protocols, with their tables and plots."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from brian2 import Quantity, ms
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...circuit.parameters.values import checked, one_of
from ...plots import STYLE, finish
from ...support.errors import DendbalError
from ...support.files import check_output, write_csv
from ..protocols.clamp import in_millivolts
from ..protocols.protocol import LAGS, Protocol

# The fields of a protocol that get a column in the table if they vary, with the column's name.
_COLUMNS = {
    "F": "F",
    "W": "W",
    "repeats": "repeats",
    "depolarisation": "depolarisation",
    "rate": "rate_hz",
    "trains": "trains",
    "train_rate": "train_rate_hz",
    **{lag: f"{lag}_ms" for lag in LAGS},
}
_AXIS_LABELS = {
    "dt_j_ms": r"$\Delta t_j$ (ms)",
    "dt_k_ms": r"$\Delta t_k$ (ms)",
    "dt_jk_ms": r"$\Delta t_j - \Delta t_k$ (ms)",
    "voltage_mv": "voltage (mV)",
    "rate_hz": "pairing rate (Hz)",
    **{f"{lag}_ms": f"{lag.replace('_', ' ')} (ms)" for lag in LAGS},
}


class OnDemand(Mapping[str, np.ndarray]):
    """Arrays by name, each of which is computed when it is read."""

    def __init__(self, names: Iterable[str], compute: Callable[[str], np.ndarray]) -> None:
        self._names, self._compute = list(names), compute

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise KeyError(name)
        return self._compute(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[type, tuple[dict[str, np.ndarray]]]:
        return dict, (dict(self),)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, eq=False, repr=False)
class Changes:
    """The weight changes that protocols cause. Each array has one entry for each protocol.

    - `change["F"]` is the total of all pairings with F evolving, and likewise for "W" and "autapse". `error` has the
      standard errors for a rule with noise. A change is simulated when it is first read.
    - `dF` and `dW` are for one pairing with frozen weights, unless a protocol sets `evolve`. They are divided by the
      learning rate that the equation reads, or else by `eta_F`.
    - `measured` names the variable that `dF` reports. In "slow" and any rule like it, spikes change I and F only
      follows, so that is I. If `initial` names both, I starts where the protocol's F is at rest.
    - `dt_j` and `dt_k` are the times from the input's first spike to the first of the neuron and of the first partner,
      or NaN if one of those does not fire.

    >>> changes = stdp.simulate(stdp.pairing_grid([-10, 10]*ms), "pair")
    >>> np.sign(changes.change["F"])
    array([-1.,  1.])
    """

    protocols: tuple[Protocol, ...]
    dt_j: Quantity
    dt_k: Quantity
    dF: Quantity  # The change of `measured` per pairing, divided by its learning rate.
    measured: str  # F, or the variable that spikes drive if F only follows it: I in the slow scheme.
    change: Mapping[str, np.ndarray]  # Total changes: F, the rule's other variables, autapse, W by partner.
    dW: Quantity = None  # The same as dF for W, by partner, with NaN where there is none.
    rateless: tuple[str, ...] = ()  # The weights whose rules read no learning rate. Plots show their change itself.
    error: Mapping[str, np.ndarray] = field(default_factory=dict)  # Of each change that is a mean over synapses.

    def to_csv(self, path: str | Path, weight: str = "F") -> None:
        """Write a table of dt_j_ms, dt_k_ms, the protocols' other numbers that vary, and dF or dW in ms.

        W is the first partner's. A rule without a learning rate also gets its `change` per pairing.
        """
        columns = {**self._conditions(), f"d{weight}": self._of(weight, over_rate=True)}
        if weight in self.rateless:
            columns["change"] = self._of(weight, over_rate=False)
        rows = []
        for numbers in np.column_stack(list(columns.values())).tolist():
            cells = ["" if math.isnan(number) else number for number in numbers]
            rows.append(dict(zip(columns, cells, strict=True)))
        write_csv(check_output(path, overwrite=True), rows)

    def _of(self, weight: str, over_rate: bool) -> np.ndarray:
        """Return the change of F or W per pairing: divided by the learning rate and in ms, or as it is."""
        is_F = checked("weight", one_of("F", "W"), weight) == "F"
        if not is_F and not self.dW.size:
            raise DendbalError("No protocol has an inhibitory partner, so there is no W to show.")
        if over_rate:
            return np.asarray(self.dF / ms if is_F else self.dW[:, 0] / ms)
        total = np.asarray(self.change[self.measured]) if is_F else self.change["W"][:, 0]
        return total / [protocol.pairings for protocol in self.protocols]

    def plot(self, out: str | Path | None = None, weight: str = "F") -> Figure:
        """Plot the changes: as a map if just the two timings vary, and else as curves over the first that varies."""
        conditions = self._conditions()
        varied = {name: column for name, column in conditions.items() if len(np.unique(column[~np.isnan(column)])) > 1}
        changes = self._of(weight, over_rate=weight not in self.rateless)
        name = self.measured if weight == "F" else weight
        if weight in self.rateless:
            label = rf"$\Delta {name}$ per pairing"
        else:
            label = rf"$\Delta {name}\,/\,\eta$ per pairing (ms)"
        with pyplot.rc_context(STYLE):
            figure, axes = pyplot.subplots(figsize=(5, 3.9))
            if list(varied) == ["dt_j_ms", "dt_k_ms"] and all(map(_can_span_map, varied.values())):
                _draw_map(figure, axes, varied["dt_j_ms"], varied["dt_k_ms"], changes, label)
            else:
                _draw_curves(axes, varied or {"protocol": np.arange(len(changes))}, changes, label)
            return finish(figure, out)

    def _conditions(self) -> dict[str, np.ndarray]:
        """Return the columns that describe the protocols: the two timings, and each other number that varies."""
        columns = {"dt_j_ms": np.round(self.dt_j / ms, 9), "dt_k_ms": np.round(self.dt_k / ms, 9)}
        candidates = {
            column: [getattr(protocol, name) for protocol in self.protocols] for name, column in _COLUMNS.items()
        }
        candidates["W"] = [_one_value_of_W(protocol) for protocol in self.protocols]
        candidates["voltage_mv"] = [in_millivolts(x.voltage, x.voltage_offset) for x in self.protocols]
        if np.isnan(columns["dt_j_ms"]).all():  # Without an input, the only timing is between neuron and partner.
            candidates["dt_jk_ms"] = [_neuron_after_partner(protocol) for protocol in self.protocols]
        for column, given in candidates.items():
            numbers = np.array([np.nan if value is None else float(value) for value in given])
            if len(np.unique(numbers)) > 1:
                columns[column] = np.round(1000 * numbers, 9) if column.endswith("_ms") else numbers
        return columns

    def __repr__(self) -> str:
        shown = f"change = {self.change['F']}" if "F" in self.rateless else f"dF = {self.dF}"
        return f"<Changes of {self.measured} for {len(self.protocols)} protocols: {shown}>"


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """The recording of one protocol over time. `z_k` has a row for each partner.

    A weight that does not evolve is shown as its start plus the change that has added up.

    >>> protocol = stdp.Protocol(input=0*ms, neuron=5*ms)
    >>> trial = stdp.record(protocol)
    >>> trial.F.shape == trial.t.shape
    True
    """

    t: Quantity
    x: np.ndarray
    z_j: np.ndarray
    z_k: np.ndarray
    u: np.ndarray
    F: np.ndarray
    variables: Mapping[str, np.ndarray] = field(default_factory=dict)  # Those of the rule for W are by partner.

    def plot(self, out: str | Path | None = None) -> Figure:
        """Plot each recorded variable against time, in a panel of its own."""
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


def _one_value_of_W(protocol: Protocol) -> float:
    """Return the W that all partners share or, if each has its own, their sum."""
    return protocol.W if isinstance(protocol.W, float) else sum(protocol._weights()[1:])


def _neuron_after_partner(protocol: Protocol) -> float | None:
    """Return the seconds from the first partner's first spike to the neuron's, or None if either does not fire."""
    _, neuron, *partners = protocol._spike_times
    if not len(neuron) or not partners or not len(partners[0]):
        return None
    return neuron[0] - partners[0][0]


def _can_span_map(timings: np.ndarray) -> bool:
    """Whether the timings can be one axis of a map: there are more than five different ones, and none is missing."""
    distinct = np.unique(timings)
    return len(distinct) > 5 and distinct[-1] < np.inf  # NaN is sorted last.


def _draw_map(figure: Figure, axes: Axes, dt_j: np.ndarray, dt_k: np.ndarray, changes: np.ndarray, label: str) -> None:
    """Draw the changes in colour over the two timings."""
    x_values, columns = np.unique(dt_j, return_inverse=True)
    y_values, rows = np.unique(dt_k, return_inverse=True)
    image = np.full((len(y_values), len(x_values)), np.nan)
    image[rows, columns] = changes
    limit = np.nanmax(np.abs(changes)) or 1
    mesh = axes.pcolormesh(x_values, y_values, image, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(mesh, label=label)
    axes.set(xlabel=_AXIS_LABELS["dt_j_ms"], ylabel=_AXIS_LABELS["dt_k_ms"])


def _draw_curves(axes: Axes, varied: Mapping[str, np.ndarray], changes: np.ndarray, label: str) -> None:
    """Draw the changes against the first of the `varied` columns, with a curve for each combination of the others."""
    along, *others = varied

    def curve_of(row: int) -> str:
        return ", ".join(f"{name} = {varied[name][row]:g}" for name in others)

    curves = np.array([curve_of(row) for row in range(len(changes))])
    for curve in dict.fromkeys(curves):
        is_on_curve = curves == curve
        positions = varied[along][is_on_curve]
        order = np.argsort(positions)
        axes.plot(positions[order], changes[is_on_curve][order], ".-", label=curve)
    axes.axhline(0, color="0.7", linewidth=0.7, zorder=0)
    axes.set(xlabel=_AXIS_LABELS.get(along, along), ylabel=label)
    if others and len(set(curves)) <= 12:
        axes.legend()
