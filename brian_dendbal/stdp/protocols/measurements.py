"""Protocols with the weight change that was measured in each."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...circuit.parameters.values import checked, one_of
from ...support.errors import DendbalError
from ...support.notices import notice
from .protocol import WEIGHTS, Protocol

MAX_CONDITIONS = 500


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """For each protocol, the measured change of `weight` as a share of its start, and the standard error of that.

    >>> pairings = stdp.pairing_grid([2, 10, 30]*ms, repeats=60, F=1)
    >>> measured = stdp.Measurements(pairings, change=[0.5, 0.2, 0.03], error=0.04)
    """

    protocols: Sequence[Protocol]
    change: Any  # This and `error` may be given as lists, and are stored as arrays.
    error: Any = None  # Without it, the errors are NaN, and a fit takes the noise from its residuals.
    labels: Sequence[str] = ()
    weight: str = "F"  # Or "autapse", or "W" for the first partner's.
    credit: str = ""
    groups: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # Such as {"drug": each condition's}.

    def __post_init__(self) -> None:
        protocols = (self.protocols,) if isinstance(self.protocols, Protocol) else tuple(self.protocols)
        if not (1 <= len(protocols) <= MAX_CONDITIONS and all(isinstance(item, Protocol) for item in protocols)):
            raise DendbalError(f"Measurements need from 1 to {MAX_CONDITIONS} protocols.")
        count = len(protocols)
        labels = () if self.labels is None else tuple(map(str, self.labels))
        if not labels:
            labels = tuple(str(number + 1) for number in range(count))
        change = _one_for_each(self.change, count)
        error = _one_for_each(self.error, count)  # One error may stand for all, but one change may not.
        if change is None or error is None or len(labels) != count or np.size(self.change) != count:
            raise DendbalError(f"{count} protocols need as many changes, standard errors and labels.")
        is_valid = np.isfinite(change) & (np.isfinite(error) & (error > 0) | np.isnan(error).all())
        if not is_valid.all():
            label = labels[is_valid.argmin()]
            raise DendbalError(f"Condition '{label}' needs a finite change, and a standard error above zero.")
        if np.abs(change).max() > 5:
            notice(
                "read_as",
                "A change is a share of the initial weight, so these are over 500%. Divide percentages by 100.",
            )
        elif change.min() > 0.3 and change.max() > 1:
            notice(
                "read_as",
                "No change is 0 here. If these values are relative to a baseline of 1 or 100%, subtract that.",
            )
        checked("weight", one_of(*WEIGHTS), self.weight)
        if not isinstance(self.groups, Mapping) or any(np.shape(x) != (count,) for x in self.groups.values()):
            raise DendbalError(f"groups must have an entry for each of the {count} conditions, as {{'drug': [...]}}.")
        groups = {str(name): tuple(map(group_name, entries)) for name, entries in self.groups.items()}
        vars(self).update(protocols=protocols, change=change, error=error, labels=labels, groups=groups)

    @property
    def has_errors(self) -> bool:
        return not np.isnan(self.error).all()

    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> "Measurements":
        """Some of the conditions, as a NumPy index chooses them."""
        chosen = np.atleast_1d(np.arange(len(self.protocols))[index])
        protocols, labels = ([items[number] for number in chosen] for items in (self.protocols, self.labels))
        groups = {name: [entries[number] for number in chosen] for name, entries in self.groups.items()}
        return Measurements(
            protocols, self.change[chosen], self.error[chosen], labels, self.weight, self.credit, groups
        )

    def __repr__(self) -> str:
        return f"<Measurements of {self.weight} in {len(self.protocols)} conditions. {self.credit}".strip() + ">"


def group_name(entry: object) -> str:
    """An entry of a column of groups as text. 330 and 330.0 are the same group, and so are all empty entries."""
    text = "" if entry is None else str(entry).strip()
    with suppress(ValueError):
        text = f"{float(text):.12g}"
    return "none" if text in ("", "nan") else text


def _one_for_each(numbers: object, count: int) -> np.ndarray | None:
    """Return one number or `count` numbers as an array of `count`, and anything else as None."""
    try:
        return np.broadcast_to(np.array(numbers, dtype=float), count)
    except (TypeError, ValueError):
        return None
