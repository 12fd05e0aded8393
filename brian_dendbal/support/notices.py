"""Notices to the user. As in Brian2, each has a name, shows once, and can be suppressed by that name."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Literal, Self

from brian2 import BrianLogger

from .errors import log, printable

# docs/troubleshooting.md says what each means.
Kind = Literal[
    "no_effect",
    "rounded",
    "euler_step",
    "wiring",
    "stepwise",
    "fallback",
    "too_fast",
    "start",
    "runaway",
    "loss",
    "rate",
    "fields",
    "short_run",
    "sweep",
    "measure",
    "download",
    "read_as",
    "left_out",
    "input_size",
    "slow",
    "protocol",
    "fit",
]

_shown: set[tuple[str, str]] = set()


class Notice(str):
    """The text of a notice, with its name as `kind`."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> Self:
        made = super().__new__(cls, printable(text))
        made.kind = kind
        return made

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)


def notice(kind: Kind, text: str) -> None:
    """Log a warning under "brian_dendbal.KIND", unless it has been shown, or Brian2 is told to suppress that name."""
    logger = log.getChild(kind)
    logger.addFilter(log)  # Python passes a record on to a parent's handlers, but not through its filters.
    if (kind, text) not in _shown and logger.isEnabledFor(logging.WARNING) and not _is_suppressed(logger.name):
        _shown.add((kind, text))
        logger.warning(Notice(kind, text))


def _is_suppressed(name: str) -> bool:
    """Whether `BrianLogger.suppress_name` or `suppress_hierarchy` applies."""
    return not BrianLogger.console_handler.filter(logging.makeLogRecord({"name": name}))


@contextmanager
def collected(level: int) -> Iterator[list[logging.LogRecord]]:
    """Keep all that is logged from `level` up in a list, for another process to show."""
    collector = BufferingHandler(capacity=2**62)
    before = log.level, log.handlers, log.propagate, set(_shown)
    log.handlers, log.propagate = [collector], False
    log.setLevel(level)
    _shown.clear()
    try:
        yield collector.buffer
    finally:
        log.setLevel(before[0])
        log.handlers, log.propagate = before[1:3]
        _shown.clear()
        _shown.update(before[3])
