"""Which fields of a circuit's parts a tool handles. It refuses any other field that differs from its default.

A tool that rebuilds a network, or computes what the simulator would, lists the fields that it gets right. So it refuses
a new field until someone has taught it that field. tests/grid compares each tool with the simulation.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, fields
from typing import Any

from ...support.equality import same
from ...support.errors import DendbalError
from .parts import Dendrites, Described, Input, Poisson, Recorded

# The fields of a projection's other sources, for the tools that leave the inputs and their spikes as they are.
SOURCES: Mapping[type, str] = {
    Input: "name prepare variable columns shape axis header",
    Poisson: "rate tau name input",
    Recorded: "tau name input",
}


@dataclass(frozen=True)
class Tool:
    """A tool's name, and for each class of part the names of the fields that it handles, separated by spaces."""

    name: str
    handles: Mapping[type, str]

    def check(self, *parts: Described, advice: str = "") -> None:
        """Refuse a field that the tool does not handle, in these parts or in those that they hold."""
        for owner, part in _with_nested(parts, ""):
            handled = next((names.split() for kind, names in self.handles.items() if isinstance(part, kind)), [])
            for field in fields(part):
                if field.name not in handled and not _has_default(part, field):
                    raise self.refusal(type(part), field.name, owner, advice)

    def refusal(self, kind: type, field: str, owner: str, advice: str = "") -> DendbalError:
        """The error for a field of the part `owner`. A tool raises it itself if it handles only some values."""
        return DendbalError(f"{self.name} cannot handle {kind.__name__}.{field} of '{owner}'. {advice}".strip())


def _with_nested(value: object, owner: str) -> Iterator[tuple[str, Any]]:
    """Each part within a value, with its name. A rule, a neuron or a dendrite takes the name of its owner."""
    if isinstance(value, Dendrites):
        yield from _with_nested(value.population, owner)
    elif isinstance(value, Described):
        owner = getattr(value, "name", owner)
        yield owner, value
        for field in fields(value):  # type: ignore[arg-type]
            yield from _with_nested(getattr(value, field.name), owner)
    elif isinstance(value, Mapping):
        yield from _with_nested((*value, *value.values()), owner)
    elif isinstance(value, tuple):
        for item in value:
            yield from _with_nested(item, owner)


def _has_default(part: Described, field: Field) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    return default is not MISSING and same(getattr(part, field.name), default)
