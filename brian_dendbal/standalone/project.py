"""Generate a network's C++ project: Brian2's files, a run loop, and a main that takes commands."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Network, SpikeMonitor, ms
from brian2.core.variables import DynamicArrayVariable

from ..errors import DendbalError, explained
from ..network.brian_objects import RowSynapses
from ..network.builder import Builder
from ..network.plan import Plan
from .device import TEMPLATES, DendbalDevice, VectorisedCodeObject, private_device
from .user_code import requested_flags

# Objects that only measure. Training skips them.
_OBSERVERS = ("win_spikes", "decoder_win_gather")
_CLOSES = "_array_control_win_closes[0]"


def image_rows(plan: Plan) -> int:
    """The size of the image TimedArray, which a segment refills."""
    return int(np.clip(2**18 // plan.inputs, 2, 4096)) + 1


class _SealedDevice(DendbalDevice):
    """Nothing else looks at the network within a presentation, so work may wait or be left out."""

    def conditions(self, code: Any) -> list[str]:
        only_learns = "_win_learn_" in code.name or _is_replayed(code)
        return [
            *["observe"] * code.name.startswith(_OBSERVERS),
            *["_array_control_learning[0]"] * only_learns,
            *super().conditions(code),
        ]

    def step(self, scheduled: list[Any]) -> list[str]:
        """The replay comes as soon as the last of its work is known, since the rule for F reads the result."""
        last = max((place + 1 for place, code in enumerate(scheduled) if _is_replayed(code)), default=0)
        early, late = super().step(scheduled[:last]), super().step(scheduled[last:])
        return [*early, *[f"if ({_CLOSES}) call<replay>();"] * bool(last), *late, f"if ({_CLOSES}) call<tidy>();"]


def _is_replayed(code: Any) -> bool:
    """Whether it is a held projection's work that waits for the window's end."""
    return code.events is not None and bool(getattr(code.owner, "win_replay", ""))


def write_project(plan: Plan, folder: Path) -> list[str]:
    """Leaves two translation units: run_loop.cpp, which is worth optimising, and serve.cpp. Returns their flags."""
    with private_device(_SealedDevice()) as device, explained(f"scheme '{plan.name}'"):
        built = Builder(replace(plan, sealed=True), np.zeros((image_rows(plan), plan.inputs)))
        objects = built.objects
        network = Network(*objects.values(), SpikeMonitor(objects[plan.decoded], name="win_spikes"))
        network.run(0 * ms, namespace={})
        device.insert_code("main", "dendbal_serve();")
        device.build(directory=str(folder), compile=False, run=False)

        codes = [code for item in network.sorted_objects for code in item._code_objects]
        assert all(code.is_own or code.name.startswith("win_spikes") for code in codes), "Brian2's loops need indices"
        arrays: list[tuple[str, str, int | None]] = [
            ("win_images.values", "win_images_values", image_rows(plan) * plan.inputs)
        ]
        for group in network.objects:
            for name, variable in group.variables.items():
                if variable in device.arrays and variable.owner.name == group.name and name[0] != "_":
                    size = None if isinstance(variable, DynamicArrayVariable) else variable.size
                    arrays.append((f"{group.name}.{name}", device.get_array_name(variable, False), size))
    known = dict(
        arrays=arrays,
        inputs=plan.inputs,
        projections=[x for x in objects.values() if isinstance(x, RowSynapses)],
        steps=plan.parameters.presentation_steps,
        uses_rand=any("_vectorisation_idx)" in x.code.cpp_file.split(f"void _run_{x.name}", 1)[1] for x in codes),
    )
    for name in ("run_loop.cpp", "serve.cpp"):
        (folder / name).write_text(VectorisedCodeObject.templater.env.get_template(name).render(known))
    shutil.copy(TEMPLATES / "held.h", folder)
    requests = [code.compiler_kwds for code in codes]
    if any(request.get("sources") for request in requests):
        raise DendbalError("A function's C++ code must be in its string or in headers, not in `sources`.")
    return requested_flags(requests)
