"""Generate a network's C++ project: Brian2's files, a run loop, and a main that takes commands."""

import re
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Network, SpikeMonitor, ms, prefs
from brian2.core.variables import DynamicArrayVariable

from ..errors import DendbalError, explained
from ..network.builder import Builder
from ..network.layout import Blueprint
from .device import VectorisedCodeObject, VectorisedDevice, private_device

# Objects that only measure. Training skips them.
_OBSERVERS = ("win_spikes", "decoder_win_gather")
# What a function or a preference may ask of the compiler, with its flag.
_REQUESTS = {"include_dirs": "-I", "library_dirs": "-L", "runtime_library_dirs": "-Wl,-rpath,", "libraries": "-l"}


def image_rows(blueprint: Blueprint) -> int:
    """The size of the image TimedArray, which a segment refills."""
    return int(np.clip(2**18 // blueprint.inputs, 2, 4096)) + 1


def write_project(blueprint: Blueprint, folder: Path) -> list[str]:
    """Leaves two translation units: run_loop.cpp, which is worth optimising, and serve.cpp. Returns their flags."""
    with private_device(VectorisedDevice()) as device, explained(f"scheme '{blueprint.name}'"):
        built = Builder(blueprint, np.zeros((image_rows(blueprint), blueprint.inputs)))
        objects = built.objects
        network = Network(*objects.values(), SpikeMonitor(objects[blueprint.decoded], name="win_spikes"))
        network.run(0 * ms, namespace={})
        device.insert_code("main", "dendbal_serve();")
        device.build(directory=str(folder), compile=False, run=False)

        scheduled = [(item, code) for item in network.sorted_objects for code in item._code_objects]
        hot = {code.name: code for _, code in scheduled if code.template_name != "no_queue"}
        schedule = [(code.name, _conditions(item, device)) for item, code in scheduled if code.name in hot]
        uses_rand = any("_vectorisation_idx)" in _body(code) for code in hot.values())
        arrays: list[tuple[str, str, int | None]] = [
            ("win_images.values", "win_images_values", image_rows(blueprint) * blueprint.inputs)
        ]
        for group in network.objects:
            for name, variable in group.variables.items():
                if variable in device.arrays and variable.owner.name == group.name and name[0] != "_":
                    size = None if isinstance(variable, DynamicArrayVariable) else variable.size
                    arrays.append((f"{group.name}.{name}", device.get_array_name(variable, False), size))

    sources = sorted(map(Path, device.writer.source_files))
    cold = [path.stem for path in sources if path.parent.name == "code_objects" and path.stem not in hot]
    # The step's row of the table is known, and a TimedArray's search for it would cost a tenth of a small step.
    text, row = "", rf"brian::win_table_values[win_phase*{built.namespace['win_table'].values.shape[1]} + \1]"
    for path in folder.glob("code_objects/*.cpp"):
        path.write_text(code := re.sub(r"win_table\(win_phase \* dt, (\d+)\)", row, path.read_text()))
        text += code
    headers = sorted(set(re.findall(r"#include *<(.+?)>", text)))
    templates = VectorisedCodeObject.templater.env
    run_loop = templates.get_template("run_loop.cpp").render(
        headers=headers,
        files=[],
        code_objects=[(name, f"_run_{name}") for name in hot],
        schedule=schedule,
        steps=blueprint.parameters.presentation_steps,
        uses_rand=uses_rand,
    )
    serve = templates.get_template("serve.cpp").render(
        headers=headers,
        files=[path.as_posix() for path in sources if path.parent.name != "code_objects"],
        code_objects=[(x, f"_{x}" if x.startswith(("before_run", "after_run")) else f"_run_{x}") for x in cold],
        arrays=arrays,
    )
    (folder / "run_loop.cpp").write_text(run_loop)
    (folder / "serve.cpp").write_text(serve)
    shutil.copy(Path(__file__).with_name("templates") / "noise.h", folder)
    return _flags([code.compiler_kwds for code in hot.values()])


def _flags(requests: list[dict[str, Any]]) -> list[str]:
    requests = [*requests, {name: prefs[f"codegen.cpp.{name}"] for name in (*_REQUESTS, "define_macros")}]
    if any(request.get("sources") for request in requests):
        raise DendbalError("A function's C++ code must be in its string or in headers, not in `sources`.")
    flags = [f"{flag}{x}" for request in requests for name, flag in _REQUESTS.items() for x in request.get(name, ())]
    macros = [macro for request in requests for macro in request.get("define_macros", ())]
    return [*dict.fromkeys(flags), *(f"-D{name}" if value is None else f"-D{name}={value}" for name, value in macros)]


def _conditions(item: Any, device: VectorisedDevice) -> list[str]:
    """C++ conditions under which a scheduled object has work to do."""
    conditions = ["observe"] if item.name in _OBSERVERS else []
    if hasattr(item, "event") and item.template != "threshold":
        source = item.source if hasattr(item, "source") else item.group
        space = source.variables[f"_{item.event}space"]
        conditions.append(f"{device.get_array_name(space)}[{space.size - 1}]")
    return conditions


def _body(code_object: Any) -> str:
    return code_object.code.cpp_file.split(f"void _run_{code_object.name}", 1)[1]
