"""A job for another process: the caller's Brian2 preferences go there, and the job's notices come back."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from brian2 import prefs

from ...support.errors import log
from .job import Job, Outcome

Notice = tuple[int, str]  # A level of the logging module, and the message.


class RemoteJob:
    """Runs a job as the process that made this object would."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.preferences = dict(prefs)
        self.log_level = log.getEffectiveLevel()

    def __call__(self) -> tuple[Outcome, list[Notice]]:
        for name, value in self.preferences.items():
            if name in prefs:  # The others belong to packages that this process has not imported.
                prefs[name] = value
        with _collected_notices(self.log_level) as notices:
            return self.job(), notices


def received(outcome: Outcome, notices: list[Notice]) -> Outcome:
    """Log a remote job's notices in this process, and return its outcome."""
    for level, message in notices:
        log.log(level, message)
    return outcome


@contextmanager
def _collected_notices(level: int) -> Iterator[list[Notice]]:
    """Keep the notices from `level` up in a list, and show none."""
    notices: list[Notice] = []

    def collect(record: logging.LogRecord) -> bool:
        notices.append((record.levelno, record.getMessage()))
        return False

    level_before = log.level
    log.setLevel(level)
    log.addFilter(collect)
    try:
        yield notices
    finally:
        log.removeFilter(collect)
        log.setLevel(level_before)


@contextmanager
def each_notice_once() -> Iterator[None]:
    """Drop the notices that repeat an earlier one, as those of a sweep's seeds do."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in said:
            return False
        said.add(message)
        return True

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
