"""Set a run beside a shuffled control and beside linear codes, in a table."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib import pyplot

from ...circuit.parameters.values import checked, name_list, seed_number, whole
from ...data.stimuli import Data, Stimuli
from ...plots import STYLE, check_figure_path, finish, literal, scheme_colour
from ...support.errors import DendbalError, DivergenceError, unknown
from ...support.notices import notice
from ..results.encoding import pooled
from ..results.run import Run, require
from ..results.run_figures import LOSS_LABEL
from ..simulating.build import as_stacks
from ..simulating.encode import encode
from ..storage.migrations import is_data_of
from .control import shuffled, trained_like
from .linear_codes import LinearCode, zero_of_data
from .readout import Examples, stimuli_of

if TYPE_CHECKING:
    import pandas

ROWS = ("network", "shuffled", "PCA", "NMF", "inputs", "mean pattern")
Row = tuple[float, float]  # A loss and an accuracy. Either is NaN if it does not apply.


def evaluate(
    run: Run,
    data: Data = None,
    *,
    rows: Iterable[str] | None = None,
    count: int = 5000,
    seed: int = 0,
    out: str | Path | None = None,
    progress: bool = False,
) -> "pandas.DataFrame":
    """Return a data frame with the `loss` and a readout's `accuracy` of a run, and of what to compare it with.

    - "network" is the run, on its held-out patterns.
    - "shuffled" is the same network, trained and tested on data whose inputs were each permuted on their own. In a time
      series each is shifted, and so keeps its own dynamics. On your own centred data, the control's `du` is the run's,
      times the default `du` for the shuffled data over that for the original data. The control takes another training,
      and a run that did not begin from another.
    - "PCA" and "NMF" are scikit-learn's, with its defaults and a component for each neuron. They are fitted to the
      training set, or to 10,000 generated images. NMF gets the patterns uncentred, and needs them not to be negative.
    - "inputs" are the patterns themselves, and "mean pattern" always answers the mean and the commonest class.

    All losses are means over time, so they include the fades. `accuracy` needs labels, and `loss` a decoder. What does
    not apply is left out, and `rows` chooses among the rest. `data` and `count` are as for `measures.readout`. With
    `out`, the table is also drawn.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> table = db.evaluate(run, rows=["network", "shuffled"])
    >>> bool(table.loss["network"] < table.loss["shuffled"])
    True
    """
    import pandas  # Slow to import.

    circuit = require(Run, run).config.circuit
    wanted = ROWS if rows is None else checked("rows", name_list, rows)
    if strangers := {*wanted} - {*ROWS}:
        raise unknown("row", min(strangers), ROWS)
    count, seed = checked("count", whole(2), count), checked("seed", seed_number, seed)
    picture = None if out is None else check_figure_path(out)
    if not circuit.inputs:
        raise DendbalError(f"evaluate judges a code of inputs, and circuit '{circuit.name}' has none.")
    stimuli = stimuli_of(run, data)
    if run.data_fingerprint and not is_data_of(run, stimuli.exact_fingerprint, stimuli.test):
        raise DendbalError(
            "This is not the data that the run was trained on. For the loss on other data, use `encode`."
        )
    examples = _examples(stimuli, count)
    if not (circuit.decoders or examples):
        raise DendbalError(
            f"Circuit '{circuit.name}' decodes nothing, and its data has no labels, so there is nothing to compare. "
            "Give data=Dataset(patterns, labels), or give `train` a `measure` of your own."
        )

    found: dict[str, Row | None] = {}
    for name in (name for name in ROWS if name in wanted):
        if name == "network":
            found[name] = _of_network(run, stimuli, examples, seed)
        elif name == "shuffled":
            found[name] = _of_control(run, stimuli, count if examples else None, seed, progress)
        elif name in ("PCA", "NMF"):
            found[name] = _of_linear_code(name, stimuli, examples, seed)
        elif name == "inputs":
            found[name] = (0.0, examples.fit(examples.rows)[1]) if examples else None
        else:
            mean_loss = float(pooled(stimuli.mean_pattern_losses, stimuli.shapes))
            found[name] = mean_loss, examples.chance if examples else math.nan
    found = {name: row for name, row in found.items() if row}
    table = pandas.DataFrame(found.values(), index=list(found), columns=["loss", "accuracy"], dtype=float)
    table = table[["loss"] * bool(circuit.decoders) + ["accuracy"] * bool(examples)]
    if picture:
        _draw(table, run, picture)
    return table


def _examples(stimuli: Stimuli, count: int) -> Examples | None:
    """What a readout is fitted to, if the data has labels that can serve."""
    if stimuli.labelled[1] is None:
        return None
    try:
        return Examples(stimuli, count)
    except DendbalError as reason:
        notice("measure", f"The accuracy is left out. {reason}")
        return None


def _of_network(run: Run, stimuli: Stimuli, examples: Examples | None, seed: int) -> Row:
    """The test is made anew, since the state may have been edited. It has the noise of the run's own tests."""
    loss = encode(run, as_stacks(stimuli.test, stimuli.shapes), run.config.seed, own_units=False).loss
    if examples and run.config.circuit.main_population.is_spiking:
        return loss, examples.fit(examples.rates_in(run, seed))[1]
    return loss, math.nan


def _of_control(run: Run, stimuli: Stimuli, count: int | None, seed: int, progress: bool) -> Row | None:
    """The row "shuffled". `count` is that of the readout, if there is one."""
    if run.has_own_start:
        notice("measure", "There is no shuffled control for a run that began from another, or in a script.")
        return None
    control = shuffled(stimuli, seed)
    try:
        trained = trained_like(run, stimuli, control, progress)
        return _of_network(trained, control, Examples(control, count) if count else None, seed)
    except DivergenceError as error:
        notice("measure", f"The shuffled control is left out, because it diverged. {error}")
        return None


def _of_linear_code(name: str, stimuli: Stimuli, examples: Examples | None, seed: int) -> Row | None:
    zero = zero_of_data(stimuli) if name == "NMF" else 0.0
    if zero is None:  # The data has negative values.
        return None
    code = LinearCode(name, stimuli, zero, seed)
    return code.loss(), examples.fit(code.features(examples.rows))[1] if examples else math.nan


def _draw(table: "pandas.DataFrame", run: Run, out: Path) -> None:
    """A panel of bars for each column."""
    labels = {"loss": LOSS_LABEL, "accuracy": "accuracy of a linear readout"}
    colours = [scheme_colour(run.config.scheme.name) if name == "network" else "0.65" for name in table.index]
    with pyplot.rc_context(STYLE):
        size = (2 + 3 * len(table.columns), 1.2 + 0.3 * len(table))
        figure, [panels] = pyplot.subplots(1, len(table.columns), figsize=size, sharey=True, squeeze=False)
        for axes, column in zip(panels, table.columns, strict=True):
            axes.bar_label(axes.barh(table.index, table[column], color=colours), fmt="%.3g", padding=2)
            axes.set_xlabel(labels[column])
            axes.margins(x=0.18)
        panels[0].invert_yaxis()
        figure.suptitle(literal(f"'{run.config.scheme.name}' beside its controls, on held-out patterns"))
        finish(figure, out)
