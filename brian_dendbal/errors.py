"""The errors that users are meant to read, and the logger that tells them the rest."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("brian_dendbal")
_UNIT_HINT = "An equation ends in its unit, as in 'dF/dt = -F/tau : 1'."
# For complaints that do not name their usual cause.
_HINTS = {
    "BitXor": "A power is written **, not ^.",
    "'Call' syntax": "Functions have no prefix: exp(u), not np.exp(u).",
    "Expected end of text": _UNIT_HINT,
    "Expected ':'": _UNIT_HINT,  # The wording of Brian2 2.11.
    "evaluation of sympy expression": "A condition counts as a number only within int().",
}


class DendbalError(ValueError):
    """Bad input or a run that cannot go on. The message names the cause."""


class DivergenceError(DendbalError):
    """The weights left the finite range. The run's file holds the last good state."""


def unknown(kind: str, name: object, known: Iterable[str]) -> DendbalError:
    """An error for a name that is not in `known`, with the nearest one suggested."""
    return DendbalError(f"Unknown {kind} '{name}'. {suggestion(name, known)}")


def suggestion(name: object, known: Iterable[str]) -> str:
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return f"Did you mean '{by_lower[nearest[0]]}'?" if nearest else f"Known: {', '.join(by_lower.values()) or 'none'}."


@contextmanager
def explained(place: str) -> Iterator[None]:
    """Turn Brian2's complaints about a user's strings, which are of many types, into one short error."""
    try:
        yield
    except (DendbalError, OSError, MemoryError):
        raise
    except Exception as error:
        cause = error.__cause__ if type(error).__name__ == "BrianObjectException" and error.__cause__ else error
        hints = [f" ({hint})" for words, hint in _HINTS.items() if words in str(cause)]
        raise DendbalError(f"Brian2 cannot use {place}: {cause}{''.join(hints)}") from error
