"""`dendbal info`, which does without Brian2 and leaves most weights unread."""

import json
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np

import brian_dendbal as db

from ..runs.contents import opened, run_fields, summarise
from .arguments import ADDED, PARAMETERS

_PREFIXES = dict(zip(range(-24, 25, 3), [*"yzafpnum", "", *"kMGTPEZY"], strict=True))


def info(options: Namespace) -> None:
    with opened(options.run) as file:
        summary = summarise(run_fields(file, read=lambda dataset: dataset), file.attrs["status"], file["weights/F"])
        neurons, inputs = file["weights/F"].shape
    if [
        name for name in summary["parameters"] if name not in ADDED
    ] != PARAMETERS:  # Only `load` can fill in defaults, or say what is wrong.
        summary = db.load(options.run).summary()
    if options.json:
        print(json.dumps(summary, indent=2))
        return
    parameters = summary["parameters"]
    advice = "; `dendbal resume` goes on with it" if summary["status"] == "partial" else ""
    lines = {
        "run": "{task}, {scheme}, {form}, seed {seed}, scale {scale:g}".format(**summary),
        "status": f"{summary['status']}: {summary['images']:,} of {parameters['images']:,} images{advice}",
        "network": f"{neurons} neurons, {inputs} inputs, dt = {in_best_unit(parameters['dt'], 's')}",
        "data": summary["preparation"],
        "loss": f"{loss_beside_mean(summary)}, from {summary['loss_curve'][0]:.4g} before training",
        "rate": f"{summary['rate_hz']:.1f} Hz in the last test; the target is {in_best_unit(parameters['rate'], 'Hz')}",
        "steps": "{steps:,} in {seconds:.1f} s".format(**summary),
        "versions": ", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
    }
    shown = [*lines.items(), *(("warning", text) for text in summary["warnings"])]
    print("\n".join(f"{name:9}{text}" for name, text in shown if text))


def loss_beside_mean(summary: Mapping[str, Any]) -> str:
    loss, mean = summary["loss"], summary["mean_pattern_loss"]
    return f"{loss:.4g}" + (f" ({loss / mean:.2f} of the mean pattern's {mean:.4g})" if mean else "")


def in_best_unit(value: float, unit: str) -> str:
    """As Brian2 prints a positive quantity: with the prefix that brings the number nearest to 10."""
    power = min(_PREFIXES, key=lambda power: abs(np.log10(value) - power - 1))
    return f"{str(np.array([value / 10.0**power])).strip('[ ]')} {_PREFIXES[power]}{unit}"
