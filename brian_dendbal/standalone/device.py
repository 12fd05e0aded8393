"""The device "dendbal_standalone": Brian2's C++ standalone, with vectorised loops for the package's own objects.

It replaces templates of code objects, and none of those that differ between Brian2 versions. It also rewrites Brian2's
main and network.cpp: the code of a step is joined in one function, and the files are compiled as two units, so that
headers are read only twice.
"""

import itertools
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from brian2 import prefs
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import Device, all_devices, reset_device, set_device

from .loops import HELPERS, awaited_events, choose_template, is_own
from .user_code import folders, is_users_function, with_headers_pasted

FIXED_PREFERENCES: dict[str, Any] = {
    "core.default_float_dtype": np.float64,
    "core.default_integer_dtype": np.int32,
    "core.network.default_schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"],
    "devices.cpp_standalone.openmp_threads": 0,
    "devices.cpp_standalone.extra_make_args_unix": [f"-j{os.cpu_count()}"],
}
TEMPLATES = Path(__file__).with_name("templates")
_SCHEDULED = re.compile(r"(\w+\.add\(&\w+), _run_(\w+)\);")
_WIDE_VECTORS = "-mprefer-vector-width=512"


class VectorisedCodeObject(CPPStandaloneCodeObject):
    templater = CPPStandaloneCodeObject.templater.derive("brian_dendbal.standalone", env_globals=HELPERS)
    is_own, events = False, None


class DendbalDevice(CPPStandaloneDevice):
    def __init__(self) -> None:
        """`reinit` calls this too. Code objects that outlived it would keep their names from new ones."""
        super().__init__()
        self._steps: list[list[Any]] = []

    def code_object_class(self, codeobj_class: Any = None, fallback_pref: Any = None) -> type:
        return VectorisedCodeObject if codeobj_class in (None, CPPStandaloneCodeObject) else codeobj_class

    def code_object(
        self, owner: Any, name: str, abstract_code: Any, variables: Any, template_name: str, *args: Any, **kw: Any
    ) -> Any:
        options = kw.get("template_kwds") or {}
        template_name = choose_template(owner, name, template_name, options)
        code = super().code_object(owner, name, abstract_code, variables, template_name, *args, **kw)
        if is_own(owner, name):
            code.is_own, code.events = True, awaited_events(template_name, options)
        return code

    def seed(self, seed: int | None = None) -> None:
        super().seed(seed)
        self.insert_code("main", "dendbal::noise.follow_seed();")

    @contextmanager
    def run_function(self, name: str, include_in_parent: bool = True) -> Iterator[None]:
        """Brian2's writes to its own device, whichever is active."""
        self.main_queue.append(("start_run_func", (name, include_in_parent)))
        yield
        self.main_queue.append(("end_run_func", (name, include_in_parent)))

    def conditions(self, code: Any) -> list[str]:
        """In C++, when a scheduled code object has work to do."""
        events = getattr(code, "events", None)
        return [] if events is None else [f"{self.get_array_name(events)}[{events.size - 1}]"]

    def step(self, scheduled: list[Any]) -> list[str]:
        """The package's work at every step is inlined. What is rare, or a script's, is called."""
        lines = []
        for code in scheduled:
            function = f"{'scope_' + code.name if self._is_joined(code) else ''}::_run_{code.name}"
            if code.template_name == "no_queue":
                continue
            if conditions := self.conditions(code):
                lines.append(f"if ({' && '.join(conditions)}) call<{function}>();")
            else:
                lines.append(f"{function}();" if getattr(code, "is_own", False) else f"call<{function}>();")
        return lines

    def _is_joined(self, code: Any) -> bool:
        """Whether a code object shares a translation unit with others, or has its own as on cpp_standalone.

        Other generators, such as GSL's, and a script's own C++ define names and macros that must not meet.
        The package's code is always joined, because its speed depends on that.
        """
        if not isinstance(code, VectorisedCodeObject):
            return False
        return code.is_own or not any(map(is_users_function, code.variables.values()))

    def generate_main_source(self, writer: Any) -> None:
        """Code objects that follow each other on one clock become one entry of the network."""
        self._steps, queue = [], self.main_queue

        def joined(lines: list[str]) -> Iterator[str]:
            for start, group in itertools.groupby(lines, lambda line: (x := _SCHEDULED.fullmatch(line)) and x[1]):
                alike = list(group)
                if start:
                    self._steps.append([self.code_objects[_SCHEDULED.sub(r"\2", line)] for line in alike])
                yield from [f"{start}, dendbal_step_{len(self._steps) - 1});"] if start else alike

        self.main_queue: list[Any] = [(x, (y[0], [*joined(y[1])]) if x == "run_network" else y) for x, y in queue]
        super().generate_main_source(writer)
        self.main_queue = queue

    def generate_codeobj_source(self, writer: Any) -> None:
        files: dict[str, str] = {}
        super().generate_codeobj_source(SimpleNamespace(write=files.__setitem__))
        scheduled = {code.name for step in self._steps for code in step if code.template_name != "no_queue"}
        self._units: dict[str, list[dict[str, Any]]] = {"steps": [], "setup": []}
        include_dirs = folders("include_dirs", [code.compiler_kwds for code in self.code_objects.values()])
        for code in filter(self._is_joined, self.code_objects.values()):
            for stem in (code.name, *(f"{block}_{code.name}" for block in sorted({*code.before_after_blocks}))):
                # Each file gets a namespace, within which headers cannot be read.
                head, mark, text = files[path := f"code_objects/{stem}.cpp"].partition("////// SUPPORT CODE")
                text, headers = with_headers_pasted(text, [*include_dirs, self.project_dir])
                files[path] = mark + _with_direct_table(text, code)
                declared = re.findall(r"void (\w+)\(\);", files[f"code_objects/{stem}.h"])
                macros = sorted(set(re.findall(r"#[ \t]*(?:define|undef)[ \t]+(\w+)", text)))
                part = dict(name=stem, head=head.strip().splitlines(), headers=headers, macros=macros)
                hidden = code.is_own and stem in scheduled  # A second, callable copy would double the time to compile.
                functions = [name for name in declared if not (hidden and name.startswith("_run_"))]
                self._units["steps" if stem in scheduled else "setup"].append(part | {"functions": functions})
        for path, text in files.items():
            writer.write(path, text)

    def generate_network_source(self, writer: Any, compiler: str) -> None:
        """Brian2 2.9 asks the kernel for the CPU time at every step, which takes longer than a small step."""

        def write(_: str, files: Any) -> None:
            text = re.sub(r"(size\(\); i\+\+\)\s*{\s*if \(report_func)", r"\1 && i == 0", files.cpp_file)
            writer.write("network.cpp", text.replace("std::clock()", "wall_clock()"))
            writer.write("network.h", files.h_file)

        super().generate_network_source(SimpleNamespace(write=write), compiler)

    def generate_makefile(self, writer: Any, compiler: str, compiler_flags: str, linker_flags: str, **kw: Any) -> None:
        steps = writer.source_files & {"network.cpp", "brianlib/spikequeue.cpp"}
        brians = {"steps": sorted(steps), "setup": ["main.cpp", "objects.cpp", "run.cpp", "synapses_classes.cpp"]}
        lines = [self.step(scheduled) for scheduled in self._steps]
        apart = [name for name, code in self.code_objects.items() if not self._is_joined(code)]
        writer.write("noise.h", (TEMPLATES / "noise.h").read_text())
        for unit, parts in self._units.items():
            template = VectorisedCodeObject.templater.env.get_template(f"{unit}.cpp")
            writer.write(f"{unit}.cpp", template.render(parts=parts, files=brians[unit], steps=lines, apart=apart))
            included = {*brians[unit], *(f"code_objects/{part['name']}.cpp" for part in parts)}
            writer.source_files -= included
            writer.header_files |= included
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


def _with_direct_table(text: str, code: Any) -> str:
    """The step's row of the table is known, and a TimedArray's search for it would cost a tenth of a small step."""
    if not code.is_own or (table := code.variables.get("win_table")) is None:
        return text
    row = rf"brian::{table.name}_values[\1*{table.values.shape[1]} + \2]"
    return re.sub(r"\bwin_table\((\w*win_phase) \* \w*dt, (\d+)\)", row, text)


all_devices["dendbal_standalone"] = DendbalDevice()


@contextmanager
def private_device(device: Device, preferences: dict[str, Any] | None = None) -> Iterator[Any]:
    """Use `device` for a while, and leave the caller's device and preferences as they were.

    Brian2's notices, which would be about generated objects, are off meanwhile.
    """
    wanted, logger = FIXED_PREFERENCES | (preferences or {}), logging.getLogger("brian2")
    level = logger.level
    before = {name: prefs[name] for name in wanted}
    set_device(device, build_on_run=False)
    try:
        prefs.update(wanted)
        logger.setLevel(logging.ERROR)
        yield device
    finally:
        logger.setLevel(level)
        prefs.update(before)
        reset_device()
