"""The errors that users are meant to read, and the logger that tells them the rest."""

import difflib
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("brian_dendbal")
# For complaints that do not name their usual cause.
_HINTS = {"evaluation of sympy expression": "A condition counts as a number only within int()."}
# What a terminal obeys and does not show, apart from tabs and new lines, and what cannot be encoded.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with its control characters spelt out, such as \\x1b. It may have come from a stranger's file."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _make_printable(record: logging.LogRecord) -> bool:
    record.msg, record.args = printable(record.getMessage()), ()
    return True


log.addFilter(_make_printable)


class DendbalError(ValueError):
    """Bad input or a run that cannot go on. The message names the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())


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
        said = str(cause)
        if isinstance(cause.__cause__, ValueError) and str(cause.__cause__) not in said:
            said += f" {cause.__cause__}"  # Brian2 2.11 leaves the reason for a faulty unit out of its message.
        hints = [f" ({hint})" for words, hint in _HINTS.items() if words in said]
        raise DendbalError(f"Brian2 cannot use {place}: {said}{''.join(hints)}") from error
