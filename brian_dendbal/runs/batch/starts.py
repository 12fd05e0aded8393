"""The trained network from which each run of a batch begins."""

from collections.abc import Iterable, Sequence

from ...circuit.config import Config
from ...circuit.serial import config_to_plain, digest, to_plain
from ...support.equality import same
from ...support.errors import DendbalError
from ..results.run import Run, require
from .job import Outcome

Start = Run | Outcome | Sequence[Run | Outcome] | None


def as_run(start: Run | Outcome) -> Run:
    if isinstance(start, Outcome) and start.error:
        raise DendbalError(f"The run to start from, {start.path.name}, has failed: {start.error}")
    return start.load() if isinstance(start, Outcome) else require(Run, start)


def one_for_each(start: Start, count: int) -> list[Run | None]:
    """The start of each of `count` runs, from one for all or from a list."""
    if not isinstance(start, list | tuple):
        return [None if start is None else as_run(start)] * count  # type: ignore[arg-type]
    if len(start) != count:
        raise DendbalError(f"start needs one run, or one for each of the {count} configurations, not {len(start)}.")
    distinct = {id(each): each for each in start}
    loaded = {key: as_run(each) for key, each in distinct.items()}
    return [loaded[id(each)] for each in start]


def matching(starts: Sequence[Run | Outcome], config: Config, varied: Iterable[str]) -> Run | Outcome:
    """The one with a configuration's seed and, if that leaves several, with its scheme's name and varied values."""
    for each in (each for each in starts if not isinstance(each, Outcome)):
        require(Run, each)
    found = [each for each in starts if each.config.seed == config.seed]
    if len({each.config.scheme.name for each in starts}) > 1:
        found = [each for each in found if each.config.scheme.name == config.scheme.name]
    for name in varied:
        if not all(same(_value(each.config, name), _value(found[0].config, name)) for each in found):
            found = [each for each in found if same(_value(each.config, name), config.value_of(name))]
    if len(found) != 1:
        raise DendbalError(
            f"start has {len(found)} runs for '{config.scheme.name}' with seed {config.seed}, and needs one. They are "
            "matched by the seed, the scheme's name and the varied settings."
        )
    return found[0]


def _value(config: Config, name: str) -> object:
    """A setting's value, or None if this configuration has no such part."""
    try:
        return config.value_of(name)
    except KeyError:
        return None


def fingerprint_of(start: Run) -> str:
    """A hash of all that a run takes over from its start."""
    return digest([config_to_plain(start.config), start.images, to_plain(start._stored_state())])
