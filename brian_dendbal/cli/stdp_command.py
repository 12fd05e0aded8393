"""The subcommand `stdp`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import brian_dendbal as db

from ..circuit.parameters import values
from ..circuit.parameters.parameters import RATES
from ..plots import check_figure_path
from ..stdp.fits.free import name_and_column
from ..stdp.protocols.probed import as_network, time_step
from ..stdp.protocols.protocol import NUMBERS, WEIGHTS
from ..support.errors import unknown
from ..support.files import check_output, output_in
from ..support.part_name import PartName
from .arguments import STDP_DEFAULTS, assignments


def stdp(options: Namespace) -> None:
    """Simulate a grid of pairings, or compare rules with measurements, and write the table and the figure."""
    given: dict[str, Any] = assignments(options.set, "--set")
    if "evolve" in given:
        weights = given["evolve"].replace("+", ",").split(",")
        given["evolve"] = (
            weights if {*weights} <= {*WEIGHTS} else values.checked("evolve", values.flag, given["evolve"])
        )
    options.scheme = [name.strip() for text in options.scheme or ["simultaneous"] for name in text.split(",")]
    if len(options.scheme) > 1 and not options.data:
        raise db.DendbalError("Several rules are ranked on measurements. Name those with --data.")
    if options.fit and not options.data:
        raise db.DendbalError("--fit needs measurements. Name them with --data.")
    table = options.csv and check_output(options.csv, options.force)
    picture = options.out or (None if table or options.data else output_in(Path(), "stdp.png"))
    picture = picture and check_figure_path(picture, options.force)
    named = [path.resolve() for path in (table, picture, options.data and Path(options.data).expanduser()) if path]
    if len({*named}) < len(named):
        raise db.DendbalError("Two of --csv, --out and --data name the same file.")
    result: Any = _fitted(options, given) if options.data else _timing_grid(options, STDP_DEFAULTS | given)
    for path, write in ((table, result.to_csv), (picture, result.plot)):
        if path:
            write(path, **{} if options.data else {"weight": options.weight})
            print(f"Wrote {path}")


def _fitted(options: Namespace, given: dict[str, Any]) -> db.stdp.Fit | db.stdp.Ranking:
    """Fit the values named by --fit to the measurements of --data. Print the fit, or the ranking of several rules."""
    if taken := given.keys() & {"measurements", "scheme", "rules", "free"}:
        raise db.DendbalError(f"{min(taken)} is not a name for --set. See --help.")
    reading = {name: given.pop(name) for name in ("variable", "traces", "groups") if name in given}
    if "groups" in reading:
        reading["groups"] = [name for name in reading["groups"].replace("+", ",").split(",") if name]
    data, free = db.stdp.read_measurements(options.data, options.weight, **reading), _free_by_rule(options)
    if len(free) == 1:
        result = db.stdp.fit(data, options.scheme[0], free[options.scheme[0]], **given)
        print(result)
        return result
    ranking = db.stdp.compare(data, free, **given)
    print(*ranking.fits.values(), ranking, sep="\n\n")
    return ranking


def _free_by_rule(options: Namespace) -> dict[str, dict[str, Any]]:
    """Each rule's free values with their bounds. RULE.NAME is for one rule, and NAME for all that have it."""
    free: dict[str, dict[str, Any]] = {rule: {} for rule in options.scheme}
    for name, _, bounds in (item.partition("=") for text in options.fit for item in text.split(",")):
        setting = PartName(name.strip())
        if setting.part and setting.part not in free:
            raise unknown("rule in --fit:", setting.part, free)
        with_constant = [rule for rule in free if name_and_column(setting.name)[0] in as_network(rule).constants]
        for rule in [setting.part] if setting.part else with_constant or free:
            free[rule][setting.name] = [end.strip() or None for end in bounds.split(":")] if bounds else None
    return free


def _timing_grid(options: Namespace, given: dict[str, Any]) -> db.stdp.Changes:
    """Simulate the pairings of Fig 2H, and print the range of their changes."""
    [scheme] = options.scheme
    of_protocol = {*NUMBERS, "evolve", "voltage"}
    known = {*STDP_DEFAULTS, "dt", "synapses", "seed", *of_protocol, *RATES, *as_network(scheme).constants}
    if strangers := given.keys() - known:
        raise unknown("setting", min(strangers), sorted(known))
    span = values.checked("span", values.duration, given.pop("span"))
    points = values.checked("points", values.whole(2, 501), given.pop("points"))
    fields = {name: given.pop(name) for name in of_protocol & {*given}}
    fields |= {name: values.checked(name, NUMBERS[name], x) for name, x in fields.items() if name in NUMBERS}
    dt = time_step(as_network(scheme, db.stdp.pairing_grid(span, **fields)), given.pop("dt", None))
    timings = np.unique(np.rint(np.linspace(-1, 1, points) * float(span / dt))) * dt
    changes = db.stdp.simulate(db.stdp.pairing_grid(timings, timings, **fields), scheme, dt=dt, **given)
    name, is_plain = changes.measured if options.weight == "F" else "W", options.weight in changes.rateless
    shown = changes._of(options.weight, over_rate=not is_plain)
    extent = (
        f"from {shown.min():.3g} to {shown.max():.3g}"
        if is_plain
        else f"from {shown.min():.3f} to {shown.max():.3f} ms"
    )
    print(f"{len(shown)} pairings: d{name}{'' if is_plain else '/eta'} {extent}")
    return changes
