"""The device "dendbal_standalone": Brian2's C++ standalone, with vectorised loops for the package's own objects.

It replaces templates of code objects, and none of those that differ between Brian2 versions. It also rewrites Brian2's
main.cpp and network.cpp: the code of a step is joined in one function, and the files are compiled as two units, so that
headers are read only twice.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from brian2 import BrianObject, prefs
from brian2.codegen.codeobject import CodeObject
from brian2.core.variables import ArrayVariable
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice, CPPWriter
from brian2.devices.device import Device, all_devices, reset_device, set_device

from ..plan.parts import kernels
from ..support import brian_compat
from .template_choice import choose_template, kernel_of
from .user_code import folders, is_users_function, with_headers_pasted

FIXED_PREFERENCES: dict[str, object] = {
    "core.default_float_dtype": np.float64,
    "core.default_integer_dtype": np.int32,
    "core.network.default_schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"],
    "devices.cpp_standalone.openmp_threads": 0,
    "devices.cpp_standalone.extra_make_args_unix": [f"-j{os.cpu_count()}"],
}
TEMPLATES = Path(__file__).with_name("templates")
_WIDE_VECTORS = "-mprefer-vector-width=512"
AnyDevice = TypeVar("AnyDevice", bound=Device)


def independent(lines: list[str]) -> str:
    """The pragma that says that a loop's passes are independent. They are not if they share a random generator."""
    return "" if brian_compat.draws_random_numbers(lines) else "INDEPENDENT_ITERATIONS"


def _rewriting(writer: CPPWriter, stem: str, rewrite: Callable[[str], str]) -> SimpleNamespace:
    """A writer for one of Brian2's pairs of files, which rewrites the .cpp file and leaves the header as it is."""

    def write(_: str, files: Any) -> None:
        writer.write(f"{stem}.cpp", rewrite(files.cpp_file))
        writer.write(f"{stem}.h", files.h_file)

    return SimpleNamespace(write=write)


class VectorisedCodeObject(CPPStandaloneCodeObject):
    """A code object that can use the package's templates. Those read `kernel`, `names` and `brian_compat`."""

    templater = CPPStandaloneCodeObject.templater.derive(
        "brian_dendbal.standalone",
        env_globals={"names": kernels, "brian_compat": brian_compat, "independent": independent},
    )
    kernel: kernels.Kernel | None = None  # Only the package's own code has one.
    events: ArrayVariable | None = None  # The events without which it does nothing.


@dataclass(frozen=True)
class _JoinedFile:
    """A code object's file, as a part of a translation unit."""

    name: str
    head: list[str]  # Its own lines that include headers.
    headers: list[str]  # Those that a user's function includes.
    macros: list[str]
    functions: list[str]  # Those that other units call.


class DendbalDevice(CPPStandaloneDevice):
    """Brian2's standalone device, with the package's templates and its way to compile."""

    def __init__(self) -> None:
        super().__init__()
        # `reinit` calls this too. Code objects that outlived it would keep their names from new ones.
        self._steps: list[list[CodeObject]] = []
        self._units: dict[str, list[_JoinedFile]] = {}

    def code_object_class(self, codeobj_class: type | None = None, fallback_pref: str | None = None) -> type:
        if codeobj_class is None or codeobj_class is CPPStandaloneCodeObject:
            return VectorisedCodeObject
        return codeobj_class

    def code_object(
        self,
        owner: BrianObject,
        name: str,
        abstract_code: Any,
        variables: Any,
        template_name: str,
        *args: Any,
        **kw: Any,
    ) -> CodeObject:
        """Make a code object with the package's template if there is one, and note the events that it waits for."""
        options, kernel = kw.get("template_kwds") or {}, kernel_of(owner, name)
        template_name = choose_template(owner, kernel, template_name, options)
        kw["template_kwds"] = {**options, "kernel": kernel}
        code = super().code_object(owner, name, abstract_code, variables, template_name, *args, **kw)
        code.kernel, code.events = kernel, None
        # Brian2's own templates for synapses must also run without a new event, to empty their queue.
        if kernel and kernel.event and not template_name.startswith("synapses"):
            pathway = owner if template_name == "no_queue" else options.get("pathway")
            code.events = brian_compat.event_array(owner if pathway is None else pathway.source, kernel.event)
        return code

    def seed(self, seed: int | None = None) -> None:
        super().seed(seed)
        self.insert_code("main", "dendbal::noise.follow_seed(); dendbal::normal_noise.follow_seed();")

    def run_function(self, name: str, include_in_parent: bool = True) -> AbstractContextManager[None]:
        """As Brian2's, which always writes to "cpp_standalone" and not to the active device."""
        return brian_compat.in_run_function(self, name, include_in_parent)

    def conditions(self, code: CodeObject) -> list[str]:
        """The C++ conditions that must all hold for a scheduled code object to have work to do."""
        return [] if code.events is None else [f"{self.get_array_name(code.events)}[{code.events.size - 1}]"]

    def step(self, scheduled: list[CodeObject]) -> list[str]:
        """The C++ of one step. The package's work at every step is inlined. What is rare, or a script's, is called."""
        lines = []
        for code in scheduled:
            if code.template_name == "no_queue":
                continue
            scope = f"scope_{code.name}" if self._is_joined(code) else ""
            function, conditions = f"{scope}::_run_{code.name}", self.conditions(code)
            if conditions:
                lines.append(f"if ({' && '.join(conditions)}) call<{function}>();")
            else:
                lines.append(f"{function}();" if code.kernel else f"call<{function}>();")
        return lines

    def _is_joined(self, code: CodeObject) -> bool:
        """Whether a code object shares a translation unit with others, or has its own as on cpp_standalone.

        Other generators, such as GSL's, and a script's own C++ define names and macros that must not meet.
        The package's code is always joined, because its speed depends on that.
        """
        if not isinstance(code, VectorisedCodeObject):
            return False
        return code.kernel is not None or not any(map(is_users_function, code.variables.values()))

    def generate_main_source(self, writer: CPPWriter) -> None:
        """Write main.cpp, with one function for each run of code objects on the same clock."""

        def function_for(codes: list[CodeObject]) -> str:
            self._steps.append(codes)
            return f"dendbal_step_{len(self._steps) - 1}"

        self._steps = []
        with brian_compat.steps_joined(self, function_for):
            super().generate_main_source(writer)

    def generate_codeobj_source(self, writer: CPPWriter) -> None:
        """Write the code objects' files, and sort them into the units "steps" and "setup"."""
        files: dict[str, str] = {}
        super().generate_codeobj_source(SimpleNamespace(write=files.__setitem__))
        scheduled = {code.name for step in self._steps for code in step if code.template_name != "no_queue"}
        include_dirs = folders("include_dirs", [code.compiler_kwds for code in self.code_objects.values()])
        self._units = {"steps": [], "setup": []}
        for code in filter(self._is_joined, self.code_objects.values()):
            for stem in (code.name, *(f"{block}_{code.name}" for block in sorted({*code.before_after_blocks}))):
                joined = self._joined_file(code, stem, files, [*include_dirs, self.project_dir], stem in scheduled)
                self._units["steps" if stem in scheduled else "setup"].append(joined)
        for path, text in files.items():
            writer.write(path, text)

    def _joined_file(
        self, code: CodeObject, stem: str, files: dict[str, str], include_dirs: list[str], is_scheduled: bool
    ) -> _JoinedFile:
        """Rewrite one of `files` so that it can stand in a namespace, within which headers cannot be read."""
        path = f"code_objects/{stem}.cpp"
        head, text = brian_compat.split_off_includes(files[path])
        text, headers = with_headers_pasted(text, include_dirs)
        if code.kernel:
            text = brian_compat.with_direct_lookups(text, code.variables, kernels.TABLE, kernels.STEP_IN_IMAGE)
        files[path] = text
        functions = brian_compat.declared_functions(files[f"code_objects/{stem}.h"])
        if code.kernel and is_scheduled:  # It is inlined, and a callable copy would double the time to compile.
            functions = [name for name in functions if not name.startswith("_run_")]
        macros = sorted(set(re.findall(r"#[ \t]*(?:define|undef)[ \t]+(\w+)", text)))
        return _JoinedFile(stem, head, headers, macros, functions)

    def generate_objects_source(self, writer: CPPWriter, *args: Any, **kw: Any) -> None:
        super().generate_objects_source(_rewriting(writer, "objects", brian_compat.failing_without_files), *args, **kw)

    def generate_network_source(self, writer: CPPWriter, compiler: str) -> None:
        super().generate_network_source(_rewriting(writer, "network", brian_compat.without_cpu_clock), compiler)

    def generate_makefile(
        self, writer: CPPWriter, compiler: str, compiler_flags: str, linker_flags: str, **kw: Any
    ) -> None:
        """Write the two translation units, and a makefile that optimises only the steps fully."""
        self._write_units(writer)
        wide = f"$(shell $(CXX) {_WIDE_VECTORS} -E -x c++ /dev/null > /dev/null 2>&1 && echo {_WIDE_VECTORS})"
        flags = compiler_flags if re.search(r"-std=\w+\+\+2", compiler_flags) else f"{compiler_flags} -std=c++17"
        # Linked with -ffast-math, the binary flushes denormal numbers, at which decaying traces would stick.
        super().generate_makefile(
            writer,
            compiler,
            compiler_flags=f"{wide} {flags} $(if $(filter setup.o,$@),-O1)",
            linker_flags=f"{linker_flags} $(filter -ffast-math,$(OPTIMISATIONS))",
            **kw,
        )

    def _write_units(self, writer: CPPWriter) -> None:
        """Write steps.cpp and setup.cpp, which include all other files that they can."""
        brians_files = {
            "steps": sorted(writer.source_files & {"network.cpp", "brianlib/spikequeue.cpp"}),
            "setup": ["main.cpp", "objects.cpp", "run.cpp", "synapses_classes.cpp"],
        }
        steps = [self.step(scheduled) for scheduled in self._steps]
        apart = [name for name, code in self.code_objects.items() if not self._is_joined(code)]
        for header in ("functions.h", "noise.h", "sparse.h"):
            writer.write(header, (TEMPLATES / header).read_text())
        for unit, parts in self._units.items():
            template = VectorisedCodeObject.templater.env.get_template(f"{unit}.cpp")
            writer.write(
                f"{unit}.cpp", template.render(parts=parts, files=brians_files[unit], steps=steps, apart=apart)
            )
            included = {*brians_files[unit], *(f"code_objects/{part.name}.cpp" for part in parts)}
            writer.source_files -= included
            writer.header_files |= included


all_devices["dendbal_standalone"] = DendbalDevice()


@contextmanager
def private_device(device: AnyDevice, preferences: Mapping[str, object] | None = None) -> Iterator[AnyDevice]:
    """Use `device` for a while, and leave the caller's device and preferences as they were.

    Brian2's notices, which would be about generated objects, are off meanwhile.
    """
    wanted = {**FIXED_PREFERENCES, **(preferences or {})}
    before = {name: prefs[name] for name in wanted}
    logger = logging.getLogger("brian2")
    level = logger.level
    set_device(device, build_on_run=False)
    try:
        prefs.update(wanted)
        logger.setLevel(logging.ERROR)
        yield device
    finally:
        logger.setLevel(level)
        prefs.update(before)
        reset_device()
