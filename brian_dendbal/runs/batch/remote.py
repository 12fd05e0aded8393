"""A job for another process: the caller's Brian2 preferences go there, and the job's notices come back."""

import logging

from brian2 import prefs

from ...support.errors import log
from ...support.notices import Notice, collected, notice
from .job import Job, Outcome


class RemoteJob:
    """Runs a job as the process that made this object would."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.preferences = dict(prefs)
        self.log_level = log.getEffectiveLevel()

    def __call__(self) -> tuple[Outcome, list[logging.LogRecord]]:
        for name, value in self.preferences.items():
            if name in prefs:  # The others belong to packages that this process has not imported.
                prefs[name] = value
        with collected(self.log_level) as records:
            return self.job(), records


def received(outcome: Outcome, records: list[logging.LogRecord]) -> Outcome:
    """Show in this process what a remote job has logged, and return its outcome."""
    for record in records:
        if isinstance(record.msg, Notice):
            notice(record.msg.kind, record.msg)
        else:
            log.handle(record)
    return outcome
