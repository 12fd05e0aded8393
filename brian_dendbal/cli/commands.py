"""One function for each subcommand."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import brian_dendbal as db

from ..circuit.parameters.parameters import CHECKS
from ..support.errors import unknown
from ..support.files import check_output, output_in, write_csv
from ..support.part_name import PartName
from .arguments import assignments
from .info import beside_mean, describe

DEMO_SCALE = 0.2


def train(options: Namespace) -> None:
    run = db.train(options.task, options.scheme, **_training_arguments(options))
    _report(run, options.out)


def resume(options: Namespace) -> None:
    _report(db.resume(options.run, more_images=options.more_images, data=_moved_data(options)), options.run)


def evaluate(options: Namespace) -> None:
    """Print a run's table of controls, and write it."""
    run = db.load(options.run)
    from ..plots import check_figure_path

    table = options.csv and check_output(options.csv, options.force)
    picture = options.out and check_figure_path(options.out, options.force)
    data = _moved_data(options)
    sources = data or run.data_source
    read = [options.run, *(sources.values() if isinstance(sources, dict) else [sources])]
    written = [path.resolve() for path in (table, picture) if path]
    if len({*written} - {Path(path).expanduser().resolve() for path in read}) < len(written):
        raise db.DendbalError("--csv and --out need files of their own, which are neither the run nor its data.")
    found = db.evaluate(run, data, rows=options.rows, seed=options.seed, out=picture or None, progress=True)
    print(found.to_string(float_format="{:.4g}".format))
    if table:
        write_csv(table, found.rename_axis("code").reset_index().to_dict("records"))
    for path in filter(None, (table, picture)):
        print(f"Wrote {path}")


def _moved_data(options: Namespace) -> Any:
    """The --data of a stored run. With several inputs, each is NAME=PATH."""
    data: Any = options.data[0] if options.data else None
    if options.data and len(db.load(options.run).shapes) > 1:
        data = assignments(options.data, "--data")
    elif len(set(options.data or ())) > 1:
        raise db.DendbalError("--data is given twice, but this run does not have several inputs.")
    return data


def info(options: Namespace) -> None:
    run = db.load(options.run)
    print(json.dumps(run.summary(), indent=2) if options.json else describe(run))


def export(options: Namespace) -> None:
    print(f"Wrote {db.export(db.load(options.run), options.out, overwrite=options.force)}")


def sweep(options: Namespace) -> None:
    """Run a grid. It fails if any of its runs did."""
    vary = {name: text.split(",") for name, text in _settings(options.vary, "--vary").items()}
    outcomes = db.sweep(
        options.task,
        [name.strip() for name in options.scheme.split(",")],
        vary=vary,
        seeds=options.seeds,
        jobs=options.jobs,
        slurm=None if options.slurm is None else assignments(options.slurm, "--slurm"),
        **_training_arguments(options),
    )
    print(f"Wrote summary.csv and summary.png in {options.out}")
    if failed := sum(bool(outcome.error) for outcome in outcomes):
        raise db.DendbalError(f"{failed} of {len(outcomes)} runs failed. summary.csv gives the reasons.")


def plot(options: Namespace) -> None:
    """Draw runs, and say which of them are unfinished."""
    from ..plots import check_figure_path  # Matplotlib is slow to import, and training does without it.

    out = check_figure_path(options.out, options.force)
    runs = [db.load(path) for path in options.runs]
    if not options.snapshots:
        db.plot(*runs, out=out)
    elif len(runs) == 1:
        db.plot_snapshots(runs[0], out)
    else:
        raise db.DendbalError("--snapshots draws one run at a time.")
    for path, run in zip(options.runs, runs, strict=True):
        if run.status != "complete":
            print(f"{path} is {run.status}: {run.images:,} of {run.config.parameters.images:,} images.")
    print(f"Wrote {out}")


def stdp(options: Namespace) -> None:
    """Run STDP protocols. Only this subcommand needs their modules, which take a while to import."""
    from . import stdp_command

    stdp_command.stdp(options)


def demo(options: Namespace) -> None:
    """Train the two networks of the paper's main result, and compare them."""
    folder = Path(options.out).expanduser()
    configs = [db.configure("bars", name, scale=DEMO_SCALE, p=0.8) for name in ("somatic", "simultaneous")]
    picture, table = output_in(folder, "demo.png"), output_in(folder, "demo.csv")
    outcomes = db.train_many(configs, folder)
    for outcome in outcomes:
        if outcome.error:
            raise db.DendbalError(outcome.error)
    runs = [outcome.load() for outcome in outcomes]
    rows = [dict(scheme=run.config.scheme.name, loss=run.loss, single_bars=db.bar_match(run)[1]) for run in runs]
    db.plot(*runs, out=picture)
    write_csv(table, rows)
    print(f"{'learning':28}{'loss':8}single bars found")
    for kind, row in zip(("somatic (Hebbian-like)", "dendritic (simultaneous)"), rows, strict=True):
        print(f"{kind:28}{row['loss']:<8.4f}{row['single_bars']} of 16")
    print(f"Wrote {picture}")


def _settings(items: list[str], flag: str) -> dict[str, str]:
    """The NAME=VALUE items of --set or --vary, once their names are known to be settings."""
    settings = assignments(items, flag)
    if taken := settings.keys() & {"task", "scheme", "scale", "seed", "seeds", "form", "data", "start", "out", "jobs"}:
        raise db.DendbalError(f"{min(taken)} is an argument of its own, not a name for {flag}. See --help.")
    known = [*CHECKS, "schedule", "duration", *(name for scheme in db.SCHEMES.values() for name in scheme.constants)]
    if strangers := {name for name in settings if not PartName(name).part} - {*known}:
        raise unknown("parameter", min(strangers), known)
    return settings


def _training_arguments(options: Namespace) -> dict[str, Any]:
    flags = {name: getattr(options, name) for name in ("scale", "seed", "form", "data", "download", "out")}
    flags["start"] = db.load(options.start) if options.start else None
    return flags | _settings(options.set, "--set")


def _report(run: db.Run, path: str) -> None:
    loss = f", loss {beside_mean(run.loss, run.mean_pattern_loss)}" if run.losses else ""
    rate = f", rate {run.rate_curve[-1]:.1f} Hz" if run.config.circuit.main_population.is_spiking else ""
    print(f"{path}: {run.status}, {run.images:,} images{loss}{rate}")
