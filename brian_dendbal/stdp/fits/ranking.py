"""Rank rules by how well they predict conditions that their fits have not seen."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from ...circuit.parts.parts import Rule
from ...plots import STYLE, finish, literal
from ...support.errors import DendbalError
from ...support.files import check_output, write_csv
from ..protocols.measurements import Measurements
from ..protocols.probed import as_network, protocol_values
from ..protocols.tables import Source, as_measurements
from .fitted import Fit
from .fitting import fit
from .free import bounds_by_name, check_names, name_and_column

if TYPE_CHECKING:
    import pandas

NO_CHANGE = "no change"
_ARGUMENTS = ("starts", "dt", "target", "progress")  # Of `fit`, beside its settings.
_MARKERS = "oDPvs*X^"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """The `fits` by name, and a `table` that has the best first.

    `behind` is a rule's leave-one-out E minus the best one's, and `behind_error` the standard error of that difference
    over the conditions. It `is_worse` if a paired, one-sided t-test says so at 5%. For measurements without errors, the
    best rule's residuals give one `error` for all.

    >>> ranking = stdp.compare("sjostrom2001", ["pair", "triplet"])
    >>> ranking.table.index[0], bool(ranking.table.is_worse["no change"])
    ('triplet', True)
    """

    measurements: Measurements
    fits: Mapping[str, Fit]
    table: "pandas.DataFrame"
    error: (
        np.ndarray
    )  # Each condition's standard error. If the measurements have none, the best rule's residuals give it.

    def to_csv(self, path: str | Path) -> None:
        write_csv(check_output(path, overwrite=True), self.table.reset_index().to_dict("records"))

    def plot(self, out: str | Path | None = None) -> Figure:
        """Draw how far each rule is behind the best, and what each predicts for a condition that it has not seen."""
        data, table = self.measurements, self.table
        ranks, rows = np.arange(len(table)), np.arange(len(data.change))
        colours = {name: f"C{number % 10}" for number, name in enumerate(self.fits)} | {NO_CHANGE: "0.6"}
        heights = 0.8 + 0.25 * len(ranks), 0.8 + min(0.3 * len(rows), 60)
        with pyplot.rc_context(STYLE):
            figure, (top, bottom) = pyplot.subplots(2, figsize=(7, 1 + sum(heights)), height_ratios=heights)
            top.barh(ranks, table.behind, xerr=table.behind_error, color=[colours[x] for x in table.index], capsize=2)
            top.set_yticks(ranks, [literal(f"{name[:30]} ({E:.3g})") for name, E in table.leave_one_out_E.items()])
            top.set(xlabel="behind the best, with its standard error", title="Rules, with their leave-one-out E")
            top.invert_yaxis()
            bottom.use_sticky_edges = False
            bottom.axvline(0, color="0.7", linewidth=0.7, zorder=0)
            bottom.barh(rows, 200 * self.error, 0.8, 100 * (data.change - self.error), color="0.87")
            bottom.vlines(100 * data.change, rows - 0.4, rows + 0.4, "k", label="measured")
            limits = np.array(bottom.get_xlim())
            limits += np.ptp(limits) * np.array([-0.5, 0.5])
            for number, (name, each) in enumerate(self.fits.items()):
                shown, shift = np.clip(100 * each.left_out, *limits), 0.7 * ((number + 0.5) / len(self.fits) - 0.5)
                marker = _MARKERS[number % len(_MARKERS)]
                bottom.plot(shown, rows + shift, marker, color=colours[name], markersize=4.5, label=literal(name[:30]))
            bottom.set_yticks(rows, [literal(label[:40]) for label in data.labels])
            bottom.set(
                xlabel=f"change of {data.weight} (%), with far outliers at the edge", ylim=(len(rows) - 0.4, -0.6)
            )
            bottom.set_title("Each condition, as a fit to the others predicts it")
            figure.legend(loc="outside lower center", ncols=min(4, len(self.fits) + 1))
            return finish(figure, out)

    def _verdict(self) -> str:
        best, *close = self.table.index[~self.table.is_worse]
        verdict = f"'{best}' predicts best"
        verdict += f", but not clearly better than {', '.join(map(repr, close))}." if close else ", and clearly so."
        if self.measurements.has_errors:
            return verdict
        return f"{verdict} The measurements have no errors, so the best rule's residuals give one: {self.error[0]:.2g}."

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.3g}'.format)}\n{self._verdict()}"


def compare(measurements: Source, rules: Mapping[str, Any] | Iterable[Any], **settings: Any) -> Ranking:
    """Fit each rule, and rank it beside "no change" by its error in conditions that were left out.

    `rules` maps a rule's name to its free values, as `fit` takes them. For a rule of your own, or with settings of its
    own, map any name to its finished `Fit`. Each of the `settings` goes to all rules that have it.

    >>> ranking = stdp.compare("wang2005", {"pair": ["A_plus"], "triplet": []}, progress=False)
    >>> figure = ranking.plot("ranking.png")
    """
    import pandas  # Slow to import, like SciPy's statistics.
    from scipy import stats

    data = as_measurements(measurements)
    count = len(data.change)
    if count < 2:
        raise DendbalError("A ranking leaves one condition out, so it needs two or more.")
    fits = _fits(data, _by_name(rules, data), settings)
    predicted = np.array([np.zeros(count), *(each.predicted for each in fits.values())])
    left_out = np.array([np.zeros(count), *(each.left_out for each in fits.values())])
    free = np.array([0, *(len(each.values) for each in fits.values())])
    error = data.error if data.has_errors else _from_residuals(predicted - data.change, left_out - data.change, free)

    unseen = ((left_out - data.change) / error) ** 2
    gaps = unseen - unseen[unseen.mean(axis=1).argmin()]
    columns = dict(E=(((predicted - data.change) / error) ** 2).mean(axis=1), leave_one_out_E=unseen.mean(axis=1))
    columns |= dict(behind=gaps.mean(axis=1), behind_error=gaps.std(axis=1, ddof=1) / np.sqrt(count), free=free)
    table = pandas.DataFrame(columns, pandas.Index([NO_CHANGE, *fits], name="rule"))
    table["is_worse"] = table.behind > stats.t.ppf(0.95, count - 1) * table.behind_error
    return Ranking(data, fits, table.sort_values("leave_one_out_E", kind="stable"), error)


def _from_residuals(fitted: np.ndarray, left_out: np.ndarray, free: np.ndarray) -> np.ndarray:
    """One standard error for all conditions, from the misses of the rule that predicts best."""
    best, count = (left_out**2).mean(axis=1).argmin(), fitted.shape[1]
    spare = count - free[best]
    variance = (fitted[best] ** 2).sum() / spare if spare > 0 else (left_out[best] ** 2).mean()
    return np.full(count, max(np.sqrt(variance), 1e-9))


def _by_name(rules: Any, data: Measurements) -> dict[str, tuple[Any, Any]]:
    """Each rule under its name in the table, with its free values or its finished fit."""
    if not isinstance(rules, Mapping):
        listed = rules if isinstance(rules, Iterable) and not isinstance(rules, str) else [rules]
        pairs = [(each.name, each) if isinstance(each, Fit) else (each, ()) for each in listed]
    else:
        pairs = list(rules.items())
    found: dict[str, tuple[Any, Any]] = {}
    for rule, given in pairs:
        name = rule if isinstance(rule, str) else as_network(rule, data.protocols).name
        if name in (*found, NO_CHANGE):
            advice = " A Rule has none: fit it, and give {name: fit}." if isinstance(rule, Rule) else ""
            raise DendbalError(f"Two rows of the ranking would have the name '{name}'.{advice}")
        found[name] = rule, given
    if not found:
        raise DendbalError("Give one or more rules, such as {'pair': ['A_plus', 'A_minus']}.")
    return found


def _fits(data: Measurements, rules: Mapping[str, tuple[Any, Any]], settings: Mapping[str, Any]) -> dict[str, Fit]:
    """Fit the rules that are not yet fitted. All names are checked first, since a fit can take minutes."""
    if "leave_one_out" in settings:
        raise DendbalError("A ranking always leaves conditions out, since a fit flatters the rule with more values.")
    constants = {}
    for name, (rule, given) in rules.items():
        if not isinstance(given, Fit):
            constants[name] = protocol_values(as_network(rule, data.protocols), {})
        elif not _are_alike(given.measurements, data):
            raise DendbalError(f"The fit '{name}' is of other measurements.")
        elif np.isnan(given.left_out).any():
            raise DendbalError(f"The fit '{name}' has left no condition out. Repeat it with leave_one_out=True.")
    if settings and not constants:
        raise DendbalError(f"{min(settings)} has no effect, since all rules are fitted already.")
    of_any = {key for its in constants.values() for key in its}
    own = {
        name: {key: x for key, x in settings.items() if key in its or key not in of_any}
        for name, its in constants.items()
    }
    for name, its in constants.items():
        free = [name_and_column(text)[0] for text in bounds_by_name(rules[name][1])]
        check_names(its, free, {key: x for key, x in own[name].items() if key not in _ARGUMENTS})
    return {
        name: given if isinstance(given, Fit) else fit(data, rule, given, leave_one_out=True, **own[name])
        for name, (rule, given) in rules.items()
    }


def _are_alike(first: Measurements, second: Measurements) -> bool:
    same_errors = np.array_equal(first.error, second.error, equal_nan=True)
    return first.weight == second.weight and np.array_equal(first.change, second.change) and same_errors
