"""What the protocols share: their options and data, running a grid, and writing the figures' tables."""

import argparse
import csv
import logging
import runpy
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from brian2 import TimedArray, kHz, ms, mV, second, volt

import brian_dendbal as db

ROOT = Path(__file__).resolve().parent.parent
TABLES = ROOT / "figures" / "data"
Item = TypeVar("Item")
Columns = Callable[[db.Run], Mapping[str, Any]]


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a CSV file. A value that does not apply is given as None, and becomes an empty cell."""
    rows = [{name: f"{x:.5g}" if isinstance(x, float) else x for name, x in row.items()} for row in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def model(name: str) -> SimpleNamespace:
    """What a script in models/ defines."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "models" / f"{name}.py")))


def letzkus(path: Path) -> db.stdp.Measurements:
    """Letzkus, Kampa and Stuart 2006. The workbook has no errors, so we assume 7 points."""
    places = ["660 um", "660 um, NiCl2", "330 um", "100 um"]
    labels = [f"{place}, input at {time} ms" for place in places for time in (0, 10)] + ["input alone"]
    traces = db.stdp.read_traces(path, variable="Letzkus", sampling_rate=10 * kHz, unit=volt, header=False)
    protocols = []
    for trace, time in zip(traces.values(), [0, 10] * 4 + [0], strict=True):
        # The first five samples hold an artefact. The next is the baseline, to which the trace returns at its end.
        above_rest = TimedArray(np.append(trace.values[5:] - trace.values[5], 0) * volt, dt=trace.dt * second)
        protocols.append(db.stdp.Protocol(input=time * ms, voltage=above_rest, voltage_offset=-70.6 * mV, repeats=150))
    ratios = np.array([0.92, 1.29, 0.81, 0.99, 1.18, 1.00, 1.37, 0.85, 0.98])
    return db.stdp.Measurements(protocols, ratios - 1, 0.07, labels)


def tables_option(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tables", type=Path, default=TABLES, help="where the figure's CSV files go")
    return parser


class Experiment:
    """`scale` and `seeds` are the defaults, which take minutes. --paper asks for the paper's."""

    def __init__(self, name: str, description: str | None, scale: float, seeds: int, paper_seeds: int = 0) -> None:
        parser = tables_option(description)
        parser.add_argument("--scale", type=float, help=f"share of the paper's images (default {scale})")
        parser.add_argument("--seeds", type=int, help=f"number of seeds (default {seeds})")
        parser.add_argument("--points", type=int, help="thin each grid to at most this many values")
        parser.add_argument("--paper", action="store_true", help="the paper's scale, seeds and grid")
        parser.add_argument("--data", type=Path, help="a folder with mnist/ and scenes/ (default DENDBAL_DATA)")
        parser.add_argument("--download", action="store_true", help="fetch missing data")
        parser.add_argument("--runs", type=Path, default=ROOT / "results", help="where the runs are kept")
        parser.add_argument("--jobs", type=int, help="runs at once (default: all cores)")
        parser.add_argument("--slurm", nargs="*", metavar="NAME=VALUE", help="run on SLURM, with these options")
        self.name, self.options = name, parser.parse_args()
        for option in ("scale", "seeds", "points"):
            if (value := getattr(self.options, option)) is not None and value <= 0:
                parser.error(f"--{option} must be positive")
        self.scale = self.options.scale or (1.0 if self.options.paper else scale)
        self.seeds = range(self.options.seeds or (self.options.paper and paper_seeds) or seeds)
        logging.getLogger("brian_dendbal").setLevel(logging.INFO)
        logging.getLogger("brian_dendbal").addHandler(logging.StreamHandler())
        sys.excepthook = _brief_errors

    def grid(self, values: Sequence[Item], paper: Sequence[Item] = ()) -> list[Item]:
        values = paper if self.options.paper and paper else values
        count = min(len(values), self.options.points or len(values))
        return [values[index] for index in np.linspace(0, len(values) - 1, count).round().astype(int)]

    def configs(
        self, task: str, scheme: str | db.Scheme | db.Circuit, fewest_seeds: int = 1, **settings: Any
    ) -> list[db.Config]:
        """One configuration for each seed."""
        settings = {"scale": self.scale, **settings}
        return [db.configure(task, scheme, seed=seed, **settings) for seed in range(max(len(self.seeds), fewest_seeds))]

    def data(self, task: str) -> Path | None:
        return self.options.data / task if self.options.data and task != "bars" else None

    def train(self, configs: Sequence[db.Config], may_diverge: bool = False, data: Any = None) -> list[db.Run]:
        """Protocols share a folder for each task, so a run that two of them need is done once."""
        options, task = self.options, configs[0].task
        slurm = None if options.slurm is None else {x.partition("=")[0]: x.partition("=")[2] for x in options.slurm}
        outcomes = db.train_many(
            configs,
            options.runs / task,
            data=self.data(task) if data is None else data,
            download=options.download,
            jobs=options.jobs,
            slurm=slurm,
        )
        failed = [outcome for outcome in outcomes if outcome.error]
        if may_diverge:
            failed = [outcome for outcome in failed if not outcome.path.exists() or outcome.load().status != "diverged"]
        if failed:
            raise db.DendbalError(f"{len(failed)} runs failed, so the tables of {self.name} are left as they were.")
        return [outcome.load() for outcome in outcomes]

    def write(self, table: str, rows: Iterable[Mapping[str, Any]]) -> None:
        write_table(self.options.tables / f"{self.name}_{table}.csv", rows)

    def write_losses(self, runs: Sequence[db.Run], columns: Columns = lambda run: {}) -> None:
        def row(run: db.Run) -> dict[str, Any]:
            loss = None if run.diverged else run.loss  # A diverged run keeps an earlier network, with a good loss.
            measured = dict(loss=loss, lowest_loss=run.loss_curve.min(), rate_hz=run.rate_curve[-1])
            return {**_labels(run, columns), "scale": run.config.scale, **measured}

        self.write("losses", map(row, runs))

    def write_curves(self, runs: Sequence[db.Run], columns: Columns = lambda run: {}) -> None:
        points = [(run, *point) for run in runs for point in zip(run.test_positions, run.loss_curve, strict=True)]
        self.write("curves", ({**_labels(run, columns), "images": n, "loss": loss} for run, n, loss in points))

    def write_fields(self, runs: Sequence[db.Run], columns: Columns = lambda run: {}, most: int = 200) -> None:
        """The fields of each first seed, in percent of that network's largest weight."""
        rows = []
        for run in (run for run in runs if run.config.seed == 0):
            fields = run.fields()[:most]
            rows += [{**_labels(run, columns), **pixels(field)} for field in fields / (np.abs(fields).max() or 1)]
        self.write("fields", rows)


def time_step(run: db.Run) -> dict[str, float]:
    return {"dt_ms": float(run.config.parameters.dt / ms)}


def pixels(image: np.ndarray) -> dict[str, str]:
    """An image as one cell of whole percentages."""
    return {"pixels": " ".join(map(str, np.rint(100 * image).astype(int).ravel()))}


def spike_rows(encoding: db.Encoding, **labels: Any) -> list[dict[str, Any]]:
    spikes = zip(np.asarray(encoding.spike_times), encoding.spike_neurons, strict=True)
    return [{**labels, "time_s": time, "neuron": neuron} for time, neuron in spikes]


def _labels(run: db.Run, columns: Columns) -> dict[str, Any]:
    return {"scheme": run.config.scheme.name, "seed": run.config.seed, **columns(run)}


def _brief_errors(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
    if isinstance(error, db.DendbalError | KeyboardInterrupt):
        print(str(error) or "Stopped. Run it again to go on.", file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, traceback)
