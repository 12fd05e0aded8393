"""Check a trial's shortcuts on its state, while it runs.

Without time or noise in its equations, a trial is a function of its state. So a silence may be skipped if a step leaves
the state unchanged, and blocks may be left out if the state is the same after the typical block as before it. A
variable counts as unchanged within a small share of the way that it has travelled so far.
"""

from collections.abc import Mapping

from ...circuit.strings.parsed import Line
from ...code.stepwise.network_code import Code, Event, Lifetime, Phase

TOLERANCE = 1e-6
# These are on the compartment. The step that leads up to the typical block enters it, and its last step leaves it.
CLOCK = ("win_typical_from", "win_typical_to", "win_enters", "win_leaves", "win_left_out")
NOTE_TYPICAL = """
win_enters = int(win_span > 0 and win_now + win_span == win_typical_from)
win_leaves = int(win_span > 0 and win_now + win_span == win_typical_to)
"""
CHECKS = "win_checks"  # A control variable. The checks take longer than the rules, so a rough search goes without.
_WATCH = Phase("watch", "end", -1, Event("watch", f"{CHECKS} > 0", "end", -2, gate=CHECKS, is_common=True))


def moved(part: str) -> str:
    """The variable that counts how often a part's variables have moved in a silence that was skipped."""
    return f"win_moved_in_{part}"


def differed(part: str) -> str:
    """The variable that counts a part's variables that the typical block has changed."""
    return f"win_differed_in_{part}"


def in_typical_block(change: str) -> str:
    """The variable that has what an accumulated change has gained in the typical block."""
    return f"win_typical_{change}"


def travelled(part: str, name: str) -> str:
    """The variable that adds up the sizes of another's steps."""
    return f"win_travelled_{part}_{name}"


def watch(part: Code, state: Mapping[str, Line], moving: Mapping[str, Line]) -> None:
    """Let a part check that its `state` repeats, and that what is `moving` stands still in a long step."""
    for name in (moved(part.name), differed(part.name)):
        part.declare(name, Lifetime.PERSISTENT)
    for name, line in {**state, **moving}.items():
        value = f"int({name})" if line.unit == "boolean" else name
        before, noted, step = (f"win_{prefix}_{part.name}_{name}" for prefix in ("before", "noted", "last_step"))
        way = travelled(part.name, name)
        for variable in (before, way, *([noted] if name in state else [])):
            part.declare(variable, Lifetime.PERSISTENT, _real(line.unit))
        part.add(_WATCH, f"{step} = abs({value} - {before})", f"{before} = {value}", f"{way} += {step}")
        allowed = f"{TOLERANCE}*{way}"
        if name in moving:
            part.add(_WATCH, f"{moved(part.name)} += int({step}*(win_span - 1) > {allowed})")
        if name in state:
            in_all = f"win_leaves*win_left_out*abs({value} - {noted})"
            part.add(_WATCH, f"{differed(part.name)} += int({in_all} > {allowed})")
            part.add(_WATCH, f"{noted} += win_enters*({value} - {noted})")


def note_typical(part: Code, changes: Mapping[str, Line]) -> str:
    """Give a part variables for what its `changes` gain in the typical block, and return the statements for them."""
    for name, line in changes.items():
        part.declare(in_typical_block(name), Lifetime.PERSISTENT, _real(line.unit))
    return "\n".join(f"{in_typical_block(name)} += (win_leaves - win_enters)*{name}" for name in changes)


def _real(unit: str) -> str:
    return "1" if unit in ("integer", "boolean") else unit
