"""Find the experiment whose result would tell two fitted rules apart."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...circuit.parameters import values
from ...support.errors import DendbalError, unknown
from ..protocols.protocol import Protocol
from .fitted import as_protocols
from .ranking import NO_CHANGE, Ranking

if TYPE_CHECKING:
    import pandas

_SIGNIFICANT, _POWER = 1.959964, 0.841621  # Quantiles of the normal distribution: 97.5% and 80%.
_MOST_CELLS = 10**9


def design(
    ranking: Ranking,
    candidates: Protocol | Iterable[Protocol],
    scatter: float = 0.3,
    *,
    rules: Sequence[str] | None = None,
    **group: object,
) -> "pandas.DataFrame":
    """Rank candidate protocols by how well they separate the two best rules, or the two named in `rules`.

    `scatter` is the standard deviation of the change between cells, as a share of the weight. `separation` is the
    distance of the two predictions, over the root of `scatter` squared plus the variances of both. With so many
    `cells`, the mean lies outside the wrong rule's 95% range in 80% of experiments, whichever rule is right. That
    number is infinite if the intervals overlap too far. The table goes by each candidate's index, and also has both
    predictions.

    >>> ranking = stdp.compare("sjostrom2001", ["pair", "triplet"])
    >>> candidates = [stdp.Protocol(input=0*ms, neuron=-10*ms, repeats=60, rate=x*Hz, F=1) for x in (1, 50)]
    >>> int(stdp.design(ranking, candidates, scatter=0.3).index[0])
    1
    """
    import pandas  # Slow to import.

    if not isinstance(ranking, Ranking):
        raise DendbalError("design needs the ranking that `compare` returns.")
    protocols, scatter = as_protocols(candidates), values.checked("scatter", values.positive, scatter)
    if rules is None:
        rules = [*(name for name in ranking.table.index if name != NO_CHANGE), NO_CHANGE][:2]
    if isinstance(rules, str) or len(rules) != 2 or rules[0] == rules[1]:
        raise DendbalError("rules must name two rows of the ranking.")
    predicted, low, high = np.zeros((3, 2, len(protocols)))
    for row, name in enumerate(rules):
        if name not in ranking.table.index:
            raise unknown("rule", name, list(ranking.table.index))
        if name != NO_CHANGE:
            ahead = ranking.fits[name].predict(protocols, **group)
            predicted[row], low[row], high[row] = ahead.predicted, ahead.low, ahead.high

    # An interval may be lopsided. The side that faces the other rule counts.
    is_above = predicted > predicted[::-1]
    deviations = np.where(is_above, predicted - low, high - predicted) / _SIGNIFICANT
    distance = np.abs(predicted[0] - predicted[1])
    columns = {
        "separation": distance / np.sqrt(scatter**2 + (deviations**2).sum(axis=0)),
        "cells": cells_needed(distance, deviations, scatter),
        **{name: predicted[row] for row, name in enumerate(rules) if name not in ("separation", "cells")},
    }
    table = pandas.DataFrame(columns, pandas.RangeIndex(len(protocols), name="candidate"))
    return table.sort_values("separation", ascending=False, kind="stable")


def cells_needed(distance: np.ndarray, deviations: np.ndarray, scatter: float) -> np.ndarray:
    """The fewest cells whose mean rejects the wrong rule, whichever is right. `deviations` has a row for each rule."""

    def suffice(cells: np.ndarray) -> np.ndarray:
        spread = np.sqrt(deviations**2 + scatter**2 / cells)
        return distance >= (_SIGNIFICANT * spread + _POWER * spread[::-1]).max(axis=0)

    too_few, enough = np.zeros(len(distance)), np.full(len(distance), float(_MOST_CELLS))
    for _ in range(_MOST_CELLS.bit_length()):  # Bisection.
        middle = np.ceil((too_few + enough) / 2)
        are_enough = suffice(middle)
        too_few, enough = np.where(are_enough, too_few, middle), np.where(are_enough, middle, enough)
    return np.where(suffice(enough), enough, np.inf)
