"""The command's arguments."""

import argparse
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any

from ..support.errors import DendbalError

STDP_DEFAULTS = dict(F=0.5, W=-0.5, tau="10ms", span="40ms", points=81)
# The names in circuit/ and stdp/, which cannot be imported without Brian2. A test keeps them equal.
TASKS = ["bars", "mnist", "scenes", "custom"]
SCHEMES = ["somatic", "analytic", "simultaneous", "slow", "decay"]
RULES = ["pair", "pair_nearest", "pair_soft", "pair_nearest_soft", "triplet", "vogels"]
RULES += ["clopath", "clopath_hippocampus", "meissner_bernard", "graupner", "graupner_cortex"]
MEASURED = ["hayama2013", "ngezahayo2000", "sjostrom2001", "sjostrom2001_trains", "wang2005"]
CONSTANTS = ["F_min", "weight_decay"]
PARAMETERS = """
    neurons dt tau delay rate du du_start eta_du eta_T eta_F eta_I eta_W eta_D F_from late_from late_factor_T
    late_factor_F late_factor_I late_factor_W late_factor_D random_start compartments grouping pruned prune_from
    prune_every eta_C images test_images test_every presentation fade window size p digits test_share shuffle prepare
    start_spread snapshots radius one_spike_per_step silence
""".split()  # noqa: SIM905
READING = """
    variable axis trial_axis header columns shape labels test_data test_labels names quality skip_nan sampling_rate
    interval resample bin smoothing double_spikes
""".split()  # noqa: SIM905


class _Once(argparse.Action):
    """Store an option's value, and refuse another for the same option. argparse itself would keep the last."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.given: list[object] = []

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        if self.given and self.given != [value]:
            parser.error(f"{flag} is given twice, as {self.given[0]} and as {value}. Give it once.")
        self.given = [value]
        setattr(namespace, self.dest, value)


def parser() -> argparse.ArgumentParser:
    """All subcommands with their flags."""
    top = argparse.ArgumentParser(
        prog="dendbal", description="Representation learning by dendritic balance, in Brian2."
    )
    top.add_argument("--version", action="version", version=version("brian_dendbal"))
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, names: Iterable[str] = ()) -> Any:
        epilog = f"Names for --set: {', '.join(names)}" if names else None
        # Abbreviated flags would stop working when a later release adds a similar one.
        sub = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False)
        sub.register("action", None, _Once)  # For every argument that names no action.
        return sub

    train = command("train", "Train a network and save it.", [*PARAMETERS, *READING, *CONSTANTS])
    sweep = command("sweep", "Train a grid of schemes, settings and seeds.", [*PARAMETERS, *READING, *CONSTANTS])
    for sub, several in ((train, ""), (sweep, "; several with commas")):
        sub.add_argument("task", help=", ".join(TASKS))
        sub.add_argument(
            "--scheme", default="simultaneous", help=f"{', '.join(SCHEMES)}{several} (default %(default)s)"
        )
        sub.add_argument("--scale", default="1", help="share of the paper's images; schedules shrink to match")
        sub.add_argument("--seed", default="0", help="the first seed" if several else "default 0")
        sub.add_argument("--form", default="windowed", help="windowed (default) or stepwise")
        sub.add_argument("--data", metavar="PATH", help="the task's file or folder (default: DENDBAL_DATA, the cache)")
        sub.add_argument("--download", action="store_true", help="fetch MNIST or the scenes if they are missing")
        sub.add_argument("--start", metavar="RUN.h5", help="begin from this run's network")
        sub.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter, such as dt=3ms")
        sub.add_argument("--out", required=True, metavar="DIR" if several else "RUN.h5")
    sweep.add_argument("--vary", action="append", default=[], metavar="NAME=A,B,...", help="repeat for a grid")
    sweep.add_argument("--seeds", default="1", help="how many seeds")
    sweep.add_argument("--jobs", help="runs at once (default: all cores, or 256 on SLURM)")
    sweep.add_argument("--slurm", nargs="*", metavar="NAME=VALUE", help="run on SLURM, such as: --slurm time=60")

    resume = command("resume", "Go on with a stopped run, or extend a finished one.")
    resume.add_argument("run", metavar="RUN.h5")
    resume.add_argument("--more-images", default="0", metavar="N", help="extend the run by N images")

    evaluate = command("evaluate", "Set a run beside a shuffled control and beside linear codes of its size.")
    evaluate.add_argument("run", metavar="RUN.h5")
    for sub in (resume, evaluate):
        purpose = "where the data is, if it has moved; for several inputs, NAME=PATH each"
        sub.add_argument("--data", action="append", metavar="PATH", help=purpose)
    evaluate.add_argument("--rows", metavar="A,B,...", help="some of network, shuffled, PCA, NMF, inputs, mean pattern")
    evaluate.add_argument("--seed", default="0", help="of the shuffling and the readout (default 0)")
    evaluate.add_argument("--csv", metavar="FILE")
    evaluate.add_argument("--out", metavar="FILE.png", help="draw the table; or .pdf, .svg")
    evaluate.add_argument("--force", action="store_true", help="replace existing output")

    info = command("info", "Describe a run.")
    info.add_argument("run", metavar="RUN.h5")
    info.add_argument("--json", action="store_true")

    plot = command("plot", "Draw learning curves, fields, reconstructions and spikes.")
    plot.add_argument("runs", nargs="+", metavar="RUN.h5")
    plot.add_argument("--snapshots", action="store_true", help="draw one run's fields over the course of learning")

    export = command("export", "Write a run's network as a script that needs only Brian2.")
    export.add_argument("run", metavar="RUN.h5")
    export.add_argument("--out", required=True, metavar="DIR")
    export.add_argument("--force", action="store_true", help="replace existing output")

    purpose = "Weight change against the timing of three spikes (Fig 2H), or a rule against measurements."
    stdp = command(
        "stdp",
        purpose,
        [*STDP_DEFAULTS, "dt", "synapses", "seed", "eta_F", "any field of a Protocol", "any constant of the rule"],
    )
    rules = f"a scheme (default simultaneous), or {', '.join(RULES)}. Several are ranked on --data."
    stdp.add_argument("--scheme", action="extend", nargs="+", metavar="NAME,...", help=rules)
    stdp.add_argument("--weight", default="F", choices=["F", "W"], help="which weight to show (default %(default)s)")
    stdp.add_argument("--data", metavar="NAME", help=f"measurements: {', '.join(MEASURED)}, a CSV file or a workbook")
    stdp.add_argument(
        "--fit", action="append", default=[], metavar="[RULE.]NAME[=LOW:HIGH],...", help="what to adjust to them"
    )
    stdp.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="such as F=0.3 or tau=20ms")
    stdp.add_argument("--csv", metavar="FILE")
    for sub in (plot, stdp):
        sub.add_argument("--out", required=sub is plot, metavar="FILE.png", help="or .pdf, .svg")
        sub.add_argument("--force", action="store_true", help="replace existing output")

    demo = command("demo", "Somatic against dendritic learning on correlated bars.")
    demo.add_argument("--out", required=True, metavar="DIR")
    return top


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """`--set a=1 b=2` is taken as two settings, without swallowing a task that follows it."""
    top = parser()
    options, rest = top.parse_known_args(arguments)
    if rest and not (getattr(options, "set", None) and all("=" in x and x[0] != "-" for x in rest)):
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        options.set += rest
    return options


def assignments(items: Iterable[str], flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise DendbalError(f"{flag} takes NAME=VALUE, not '{item}'.")
        if found.setdefault(name, value) != value:
            raise DendbalError(f"{flag} gives {name} twice, as {found[name]} and as {value}.")
    return found
