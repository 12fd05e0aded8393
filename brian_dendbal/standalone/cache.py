"""Compile a network once for each shape, compiler and CPU."""

import functools
import hashlib
import os
import platform
import shlex
import shutil
import signal
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import brian2
import numpy as np
from filelock import FileLock

from ..errors import DendbalError, log
from ..network.control import control_values
from ..network.layout import Blueprint
from ..signals import sheltered
from ..spec.serial import digest, to_plain
from .device import FIXED_PREFERENCES
from .project import write_project

# Linking with -ffast-math also makes the binary flush denormals, at which decaying traces would stick.
_FLAGS = ["-std=c++17", "-pthread", "-w", "-I.", "-ffast-math", "-fno-finite-math-only"]
_NO_COMPILER = (
    "This needs a C++17 compiler, and '{}' does not work. Install g++ (Debian or Ubuntu: "
    "'sudo apt install g++'; macOS: 'xcode-select --install'; Windows: use WSL), or set CXX to a compiler."
)


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "brian_dendbal" / "builds"
    return Path(os.environ.get("DENDBAL_CACHE") or default).expanduser().resolve()


def compiled(blueprint: Blueprint) -> Path:
    """The folder that holds this network's binary, built now if it is not in the cache."""
    if any(layer.group is not None for layer in blueprint.layers):
        raise DendbalError(
            f"'{blueprint.name}' has a Brian2 group as a source, so it runs only in your script: use `build`."
        )
    command, tuning, machine = find_compiler()
    key = hashlib.sha256(repr((_structure(blueprint), _source_digest(), tuning, machine)).encode())
    folder = cache_folder() / key.hexdigest()[:24]
    if (folder / "main").exists():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not (folder / "main").exists():
                log.info("Compiling this network. Later runs of the same shape reuse the build.")
                for leftover in folder.parent.glob(f"{folder.name}-*"):
                    shutil.rmtree(leftover, ignore_errors=True)
                shutil.rmtree(folder, ignore_errors=True)
                # The folder appears whole or not at all.
                with tempfile.TemporaryDirectory(prefix=f"{folder.name}-", dir=folder.parent) as scratch:
                    project = Path(scratch) / "project"
                    with sheltered():  # Brian2 probes the compiler.
                        requested = write_project(blueprint, project)
                    _compile(project, command, tuning, requested)
                    project.rename(folder)
    except OSError as error:
        raise DendbalError(
            f"Cannot build in {folder.parent}: {error}. Set DENDBAL_CACHE to a writable folder."
        ) from error
    return folder


def _structure(blueprint: Blueprint) -> tuple[object, ...]:
    """All that is compiled in. Seeds, learning rates, constants and initial values are not."""
    parameters, values = blueprint.parameters, control_values(blueprint)
    kinds = {
        name: (repr(brian2.get_dimensions(x)), isinstance(x, bool | np.bool_)) for name, x in sorted(values.items())
    }
    links = [replace(link, stepped=link.stepped and "yes") for link in blueprint.links]
    times = (parameters.dt, parameters.fade / parameters.presentation)
    preferences = {
        name: value
        for name, value in sorted(brian2.prefs.items())
        if name.startswith(("core.", "codegen.", "legacy.", "devices.cpp_standalone."))
        and not name.startswith(("codegen.target", "codegen.runtime.", "codegen.string_", *FIXED_PREFERENCES))
    }
    return (
        (blueprint.layers, links, blueprint.decoded, kinds, sorted(blueprint.rates)),
        (*map(float, times), parameters.presentation_steps, blueprint.window_steps),
        (digest(to_plain(blueprint.namespace)), preferences),
    )


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    files = [*package.glob("network/*.py"), *package.glob("standalone/*.py"), package / "spec/strings.py"]
    files += package.glob("standalone/templates/*.*")
    text = b"".join(path.read_bytes() for path in sorted(files))
    return hashlib.sha256(text + brian2.__version__.encode()).hexdigest()


def find_compiler() -> tuple[list[str], list[str], str]:
    """The command, the best CPU flags that it takes, and its macros, which name its version and the CPU."""
    return _probe(os.environ.get("CXX", ""), os.environ.get("DENDBAL_CPU_FLAGS"))


@functools.cache
def _probe(named: str, cpu_flags: str | None) -> tuple[list[str], list[str], str]:
    command = shlex.split(named) or [next(filter(shutil.which, ("g++", "clang++", "c++")), "g++")]
    native = [["-march=native", "-mprefer-vector-width=512"], ["-march=native"], ["-mcpu=native"], []]
    for flags in native if cpu_flags is None else [shlex.split(cpu_flags)]:
        try:
            probe = [*command, *flags, "-dM", "-E", "-x", "c++", os.devnull]
            with sheltered():  # A killed probe would pass for a compiler that lacks these flags.
                macros = subprocess.run(probe, capture_output=True, text=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            continue
        return command, flags, repr((platform.libc_ver(), sorted(macros.splitlines())))
    raise DendbalError(_NO_COMPILER.format(" ".join([*command, cpu_flags or ""]).strip()))


def _compile(project: Path, command: list[str], tuning: list[str], requested: list[str]) -> None:
    steps = [
        [["-O3", *tuning, "-c", "run_loop.cpp"], ["-O0", "-c", "serve.cpp"]],
        [["run_loop.o", "serve.o", "-o", "main"]],
    ]
    # A compiler has children and temporary files. With its own group and TMPDIR, a stop leaves neither.
    environment = os.environ | {"TMPDIR": str(project)}
    start = functools.partial(subprocess.Popen, cwd=project, env=environment, stderr=subprocess.PIPE, process_group=0)
    for side_by_side in steps:
        jobs = []
        try:
            with sheltered():
                for arguments in side_by_side:
                    jobs.append(start([*command, *_FLAGS, *arguments, *requested], text=True))
            complaints = "".join(job.communicate()[1] for job in jobs)
        finally:
            for job in jobs:
                if job.poll() is None:
                    os.killpg(job.pid, signal.SIGKILL)
                    job.wait()
        if any(job.returncode for job in jobs):
            raise DendbalError(f"The C++ compiler '{command[0]}' failed:\n{complaints[:2000]}")
    for path in project.glob("*.o"):
        path.unlink()
