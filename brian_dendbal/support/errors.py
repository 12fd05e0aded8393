"""The package's errors, whose messages are written for users, and its logger."""

import difflib
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("brian_dendbal")
# Hints for errors of Brian2 that do not name their usual cause, by words in their message.
_HINTS = {"evaluation of sympy expression": "A condition counts as a number only within int()."}
# Control characters other than tab and newline, which a terminal would obey, and surrogates, which cannot be encoded.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Spell out control characters, such as \\x1b. A message may quote text from an untrusted file."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _make_printable(record: logging.LogRecord) -> bool:
    """A logging filter that applies `printable` to every message."""
    if (text := printable(record.getMessage())) != record.msg:  # A Notice is left as it is, with its name.
        record.msg, record.args = text, ()
    return True


log.addFilter(_make_printable)


class DendbalError(ValueError):
    """Bad input or a run that cannot go on. The message names the cause.

    >>> try:
    ...     db.configure("bars", nuerons=8)
    ... except db.DendbalError as error:
    ...     print(error)
    Unknown parameter 'nuerons'. Did you mean 'neurons'?
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class DivergenceError(DendbalError):
    """The network ran away or broke into bursts. In training, `run` and its file keep the last healthy network.

    >>> try:
    ...     db.train("bars", "somatic", eta_W=50, eta_F=50, form="stepwise", images=100, progress=False)
    ... except db.DivergenceError as error:
    ...     print(error.run.status)
    diverged
    """

    def __init__(self, message: str, run: Any = None) -> None:
        super().__init__(message)
        self.run = run


def unknown(kind: str, name: object, known: Iterable[str]) -> DendbalError:
    """Make the error for a name that is not in `known`, with the nearest one suggested."""
    return DendbalError(f"Unknown {kind} '{name}'. {suggestion(name, known)}")


def nearest(name: object, known: Iterable[str]) -> str | None:
    """The known name of which this one may be a misspelling."""
    by_lower = {option.lower(): option for option in known}
    return next((by_lower[match] for match in difflib.get_close_matches(str(name).lower(), by_lower, n=1)), None)


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest known name or, if none is near, lists them all."""
    known = list(dict.fromkeys(known))
    if meant := nearest(name, known):
        return f"Did you mean '{meant}'?"
    return f"Known: {', '.join(known) or 'none'}."


@contextmanager
def explained(place: str) -> Iterator[None]:
    """Turn any exception that Brian2 raises over a user's strings into one short DendbalError that names `place`."""
    try:
        yield
    except (DendbalError, OSError, MemoryError):
        raise
    except Exception as error:
        cause = error.__cause__ if type(error).__name__ == "BrianObjectException" and error.__cause__ else error
        message = str(cause)
        if isinstance(cause.__cause__, ValueError) and str(cause.__cause__) not in message:
            message += f" {cause.__cause__}"  # Brian2 2.11 leaves the reason for a faulty unit out of its message.
        hints = [f" ({hint})" for words, hint in _HINTS.items() if words in message]
        raise DendbalError(f"Brian2 cannot use {place}: {message}{''.join(hints)}") from error
