"""Compile a network once for each shape, compiler and CPU."""

import contextlib
import errno
import functools
import os
import platform
import re
import shlex
import shutil
import stat
import subprocess
import tempfile
from pathlib import Path

import brian2
import numpy as np
from filelock import FileLock

from ..network.control import control_values
from ..plan.parts.plan import Plan
from ..plan.parts.wiring import has_all_autapses, has_runs, is_sent_its_wiring
from ..support.errors import DendbalError, explained, log
from ..support.process_signals import dependent_group, sheltered
from .device import FIXED_PREFERENCES
from .fingerprints import file_digest, fingerprint, source_digest
from .names import check_cpp_names, name_too_long
from .old_builds import note_use, remove_old_builds
from .project import write_project
from .user_code import added_compile_flags, implementations_in, includes_of, requested_flags

# Taken on import, so that it describes the code that is running even if the files change later.
_SOURCE_DIGEST = source_digest(Path(__file__).parent.parent)
_CHECKSUMS = "SHA256SUMS"
_STANDARD = "-std=c++17"
# Linking with -ffast-math also makes the binary flush denormals, at which decaying traces would stick.
_FLAGS = [_STANDARD, "-pthread", "-w", "-I.", "-ffast-math", "-fno-finite-math-only"]
_NO_COMPILER = (
    "This needs a C++17 compiler, and '{}' does not work. Install g++ (Debian or Ubuntu: "
    "'sudo apt install g++'; macOS: 'xcode-select --install'; Windows: use WSL), or set CXX to a compiler."
)


def cache_folder() -> Path:
    """Where builds are kept."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "brian_dendbal" / "builds"
    return Path(os.environ.get("DENDBAL_CACHE") or default).expanduser().resolve()


def compiled(plan: Plan) -> Path:
    """The folder that holds this network's binary. It is built now if it is not in the cache, or is damaged."""
    if any(population.group is not None for population in plan.populations):
        raise DendbalError(
            f"'{plan.name}' has a Brian2 group as a source, so it runs only in your script: use `build`."
        )
    folder = cache_folder() / _key(plan)
    note_use(folder)
    if _is_whole(folder):
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not _is_whole(folder):  # Another process may have built it while this one waited.
                _build(plan, folder)
        remove_old_builds(folder.parent)
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG and folder.parent.is_dir():
            raise name_too_long(plan) from error
        raise DendbalError(
            f"Cannot build in {folder.parent}: {error}. Set DENDBAL_CACHE to a writable folder."
        ) from error
    return folder


def _build(plan: Plan, folder: Path) -> None:
    """Replace `folder` by a new build, which appears whole or not at all. The caller holds the folder's lock."""
    if os.path.lexists(folder):
        log.info(f"The build in {folder} is damaged, and is compiled again.")
    else:
        log.info("Compiling this network. Later runs of the same shape reuse the build.")
    for leftover in folder.parent.glob(f"{folder.name}-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    command, tuning, _ = find_compiler()
    with tempfile.TemporaryDirectory(prefix=f"{folder.name}-", dir=folder.parent) as scratch:
        project = Path(scratch) / "project"
        with sheltered():  # Brian2 probes the compiler.
            requested = write_project(plan, project)
        # Of two flags that disagree, the later one wins, so the package's own come after the user's.
        command = [*command, *added_compile_flags()]
        try:
            _compile(project, command, tuning, requested)
        except DendbalError:
            check_cpp_names(plan, [*command, *_FLAGS, *requested], project / "run_loop.cpp")
            raise
        (project / _CHECKSUMS).write_bytes(_checksums(project))
        if os.path.lexists(folder):
            folder.rename(Path(scratch) / "damaged")  # Unlike deleting it, this works whatever it is.
        project.rename(folder)


def _is_whole(folder: Path) -> bool:
    """Whether the binary, and the arrays that it reads when it starts, are as they were built."""
    try:
        is_executable = bool((folder / "main").stat().st_mode & stat.S_IXUSR)
        return is_executable and (folder / _CHECKSUMS).read_bytes() == _checksums(folder)
    except OSError:
        return False


def _checksums(folder: Path) -> bytes:
    files = [folder / "main", *sorted(folder.glob("static_arrays/*"))]
    return "".join(f"{file_digest(path)}  {path.relative_to(folder)}\n" for path in files).encode()


def _key(plan: Plan) -> str:
    """A name that differs between any two networks, or circumstances, that would give different binaries."""
    command, tuning, machine = find_compiler()
    with explained(f"scheme '{plan.name}'"):
        functions = list(implementations_in(plan.namespace))
        flags = [*added_compile_flags(), *tuning, *requested_flags([x.compiler_kwds for x in functions])]
        includes = includes_of(functions)
        # Asking the compiler takes 10 ms, and it reads no header of the user's unless something names one.
        is_plain = not (includes or added_compile_flags() or os.environ.keys() & {"CXX", "DENDBAL_CPU_FLAGS"})
        files = [] if is_plain else _headers_read([*command, *flags], includes)
        files += _files_named([*command, *flags])
        contents = [file_digest(path) for path in files if os.path.isfile(path)]
        return fingerprint([_structure(plan), _SOURCE_DIGEST, command, flags, machine, contents])[:24]


def _structure(plan: Plan) -> str:
    """A digest of all of the network that is compiled in. Seeds, learning rates, constants and weights are not."""
    parameters, values = plan.parameters, control_values(plan)
    kinds = {name: (brian2.get_dimensions(x), isinstance(x, bool | np.bool_)) for name, x in values.items()}
    times = (float(parameters.dt), float(parameters.fade / parameters.presentation))
    steps = (parameters.presentation_steps, plan.window_steps)
    preferences = {
        name: value
        for name, value in brian2.prefs.items()
        if name.startswith(("core.", "codegen.", "legacy.", "devices.cpp_standalone."))
        and not name.startswith(("codegen.target", "codegen.runtime.", "codegen.string_", *FIXED_PREFERENCES))
    }
    network = (
        plan.populations,
        plan.projections,
        kinds,
        plan.rates,
        plan.namespace,
        plan.apparatus,
        _compiled_wiring(plan),
    )
    return fingerprint([network, times, steps, preferences])


def _compiled_wiring(plan: Plan) -> dict[str, object]:
    """What the code depends on of the wiring. The program is sent the synapses of most sparse projections later."""
    found: dict[str, object] = dict(plan.wiring)
    for each in plan.projections:
        if is_sent_its_wiring(plan, each):
            found[each.name] = has_runs(plan, each), has_all_autapses(plan, each)
    return found


def _headers_read(command: list[str], code: str) -> list[Path]:
    """Every header that the compiler reads for `code`. Those that exist only in a project are listed but absent."""
    listing = [*command, _STANDARD, "-M", "-MG", "-x", "c++", "-"]
    with sheltered():
        rule = subprocess.run(listing, input=code.encode(), capture_output=True).stdout
    # The answer is a rule for make, which escapes spaces, # and $.
    words = re.findall(r"(?:\\ |\S)+", os.fsdecode(rule))
    return [Path(re.sub(r"\\([ #])|\$(\$)", r"\1\2", word)) for word in words[1:]]


def _files_named(command: list[str]) -> list[Path]:
    """The files that a command line may name: a script that wraps the compiler, object files and static libraries."""
    folders = [word.removeprefix("-L") for word in command if word.startswith("-L")]
    folders += filter(None, os.environ.get("LIBRARY_PATH", "").split(os.pathsep))
    libraries = [f"lib{word.removeprefix('-l')}.a" for word in command if word.startswith("-l")]
    named = [Path(word.removeprefix("@")) for word in command if not word.startswith("-")]
    return named + [Path(folder, library) for folder in folders for library in libraries]


def find_compiler() -> tuple[list[str], list[str], str]:
    """The command, the best CPU flags that it takes, and its macros, which name its version and the CPU."""
    return _probe(os.environ.get("CXX", ""), os.environ.get("DENDBAL_CPU_FLAGS"))


@functools.cache
def _probe(named: str, cpu_flags: str | None) -> tuple[list[str], list[str], str]:
    """Find out which flags the compiler takes, once for each value of CXX and DENDBAL_CPU_FLAGS."""
    command = shlex.split(named) or [next(filter(shutil.which, ("g++", "clang++", "c++")), "g++")]
    if os.sep in command[0]:  # The compiler runs in another folder.
        command[0] = os.path.abspath(command[0])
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
    """Compile the project's two translation units side by side, and link them."""
    steps = [
        [["-O3", *tuning, "-c", "run_loop.cpp"], ["-O0", "-c", "serve.cpp"]],
        [["run_loop.o", "serve.o", "-o", "main"]],
    ]
    # A compiler has children and temporary files. With its own group and TMPDIR, a stop leaves neither.
    environment = os.environ | {"TMPDIR": str(project)}
    start = functools.partial(subprocess.Popen, cwd=project, env=environment, stderr=subprocess.PIPE, text=True)
    for side_by_side in steps:
        commands = [[*command, *_FLAGS, *arguments, *requested] for arguments in side_by_side]
        # The group is killed first, and then each job is waited for.
        with contextlib.ExitStack() as started, dependent_group() as group:
            with sheltered():
                jobs = [started.enter_context(start(each, process_group=group)) for each in commands]
            complaints = "".join(job.communicate()[1] for job in jobs)
        if any(job.returncode for job in jobs):
            raise DendbalError(f"The C++ compiler '{command[0]}' failed:\n{complaints[:2000]}")
    for path in project.glob("*.o"):
        path.unlink()
