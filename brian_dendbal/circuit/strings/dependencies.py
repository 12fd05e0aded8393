"""Which names a set of equations needs, found without writing their subexpressions out."""

from collections.abc import Iterable

from brian2.utils.stringtools import get_identifiers

from .parsed import Line


def needed_for(names: Iterable[str], lines: Iterable[Line]) -> set[str]:
    """The names, with all that their equations among `lines` read, directly or through other lines."""
    code = {line.name: line.code for line in lines}
    needed = set(names)
    waiting = list(needed)
    while waiting:
        new = get_identifiers(code.get(waiting.pop(), "")) - needed
        needed |= new
        waiting += new
    return needed
