"""Warn about settings that are accepted but cannot act on a run."""

from ..errors import log
from ..network.layout import Blueprint
from ..spec.config import Config
from .result import Run


def notice_settings(blueprint: Blueprint, config: Config, start: Run | None = None) -> None:
    """Warn about each setting that the user chose and that has no effect. `start` is the run to begin from."""
    given = config.chosen
    # A part with a rate of its own reads it as part_eta_F.
    read = {name.removeprefix(f"{link.name}_") for link in blueprint.links for name in link.rule.reads}
    read.update(*(part.reads for layer in blueprint.layers for part in (layer.neuron, layer.dendrite) if part))
    rates = {f"{kind}_{weight}": f"eta_{weight}" for kind in ("eta", "late_factor") for weight in "FIW"}
    for name, rate in (rates | {"F_from": "eta_F"}).items():
        if rate not in read and (name in given or name in config.schedule):
            log.warning(f"{name} has no effect: no rule of scheme '{blueprint.name}' reads {rate}.")
    own = config.own_values()
    if "neurons" in given and all(f"{x.name}.size" in own for x in blueprint.layers if x.has_soma):
        example = f"{blueprint.decoded}.size"
        log.warning(f"neurons has no effect: each population has a size of its own, such as '{example}'.")
