"""The `dendbal` command."""

import gc
import importlib
import logging
import os
import shlex
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from ..support.errors import DendbalError, log
from .arguments import parse


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0 on success, 1 on an error, 2 on wrong usage and 130 when stopped."""
    options = parse(arguments)
    if arguments is None:  # Searching Brian2's and SymPy's modules for garbage would slow each start and each exit.
        gc.disable()
        _import_brian_without("pylab", "pytest", *([] if options.command == "stdp" else ["Cython"]))
    from . import commands  # Only now, because it brings in Brian2, and --help does without.

    command = getattr(commands, options.command)
    if arguments is None:
        gc.freeze()
        gc.enable()
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # A terminated run saves its state on the way out, as an interrupted one does.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command(options)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DendbalError, OSError, MemoryError) as error:
        print(f"dendbal: {str(error) or 'Out of memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"dendbal: Stopped. {_how_to_go_on(options)}".rstrip(), file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)
        log.removeHandler(handler)
        log.setLevel(level)
    return 0


def _import_brian_without(*modules: str) -> None:
    """Import Brian2 as if these optional modules were missing. They would take a third of its time."""
    optional = [name for name in modules if name not in sys.modules]
    sys.modules.update(dict.fromkeys(optional))  # type: ignore[arg-type]
    try:
        importlib.import_module("brian2")
    finally:
        for name in optional:
            del sys.modules[name]


def _how_to_go_on(options: Namespace) -> str:
    if options.command in ("sweep", "demo"):
        return "The same command goes on from here."
    path = {"train": getattr(options, "out", ""), "resume": getattr(options, "run", "")}.get(options.command)
    return f"Go on with: dendbal resume {shlex.quote(path)}" if path and Path(path).exists() else ""
