"""Generate the simulator's C++ project: Brian2's files, a run loop, and a main that takes commands."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import Network, SpikeMonitor, Synapses, ms
from brian2.core.variables import DynamicArrayVariable

from ..code.passes import write_code
from ..code.stepwise.network_code import Destination
from ..network.brian_objects import ProbeMonitor
from ..network.builder import Builder
from ..plan.parts.kernels import IMAGES, PROBE, SPIKES, SYNAPSES_NEURON, Rows, Sparse
from ..plan.parts.plan import Plan
from ..support import brian_compat
from ..support.errors import DendbalError, explained
from .deferred import DeferringDevice, defer_work
from .device import VectorisedCodeObject, private_device
from .user_code import requested_flags


def image_rows(plan: Plan) -> int:
    """The number of images that the simulator holds at a time."""
    return int(np.clip(2**18 // max(plan.inputs, 1), 2, 4096)) + 1


def write_project(plan: Plan, folder: Path) -> list[str]:
    """Write two translation units: run_loop.cpp, which is worth optimising, and serve.cpp. Returns their flags."""
    images = np.zeros((image_rows(plan), plan.inputs))
    with private_device(DeferringDevice()) as device, explained(f"scheme '{plan.name}'"):
        objects = Builder(defer_work(write_code(plan, len(images), Destination.SIMULATOR)), images).objects
        monitors = [SpikeMonitor(objects[name], name=SPIKES + name) for name in plan.monitored]
        probes = [
            ProbeMonitor(objects[probe.part], probe.variable, probe.count, f"{PROBE}{number}")
            for number, probe in enumerate(plan.apparatus.probes)
        ]
        network = Network(*objects.values(), *monitors, *probes)
        network.run(0 * ms, namespace={})
        device.insert_code("main", "dendbal_serve();")
        device.build(directory=str(folder), compile=False, run=False)
        codes = brian_compat.code_objects_of(network)
        assert all(code.kernel or isinstance(code.owner, SpikeMonitor) for code in codes), (
            "Brian2's loops need index arrays."
        )
        arrays = _arrays(network, device)
        sparse = [made for made in objects.values() if isinstance(made.win_layout, Sparse)]
        wired_arrays = {made.name: _arrays_to_resize(made, device) for made in sparse}
    # The tables that Python fills, each with its number of rows and its width.
    tables = {IMAGES: images.shape} if plan.inputs else {}
    for stimulation in plan.apparatus.stimulations:
        tables[stimulation.table] = (plan.images_at_once * stimulation.rows_per_image, stimulation.size)
    arrays += [(f"{name}.values", f"{name}_values", rows * width) for name, (rows, width) in tables.items()]
    known = {
        "arrays": arrays,
        "widths": {name: width for name, (_, width) in tables.items()},
        "probes": [probe.name for probe in probes],
        "monitors": [monitor.name for monitor in monitors],
        "all_synapses": [made for made in objects.values() if isinstance(made.win_layout, Rows)],
        "sparse_synapses": sparse,
        "wired_arrays": wired_arrays,
        "replays": _replays(objects.values()),
        "steps": plan.parameters.presentation_steps,
        "uses_rand": any(brian_compat.draws_random_numbers(brian_compat.run_function_of(code)) for code in codes),
    }
    for name in ("run_loop.cpp", "serve.cpp"):
        (folder / name).write_text(VectorisedCodeObject.templater.env.get_template(name).render(known))
    (folder / "deferred.h").write_text(VectorisedCodeObject.templater.env.get_template("deferred.h").render())
    requests = [code.compiler_kwds for code in codes]
    if any(request.get("sources") for request in requests):
        raise DendbalError("A function's C++ code must be in its string or in headers, not in `sources`.")
    return requested_flags(requests)


def _arrays_to_resize(synapses: Synapses, device: DeferringDevice) -> list[str]:
    """The arrays that have a value for each sparse synapse. The loops take its neuron from its dendrite."""
    left_out = (SYNAPSES_NEURON, *synapses.win_layout.sparse_variables)
    variables = [each for each in brian_compat.synaptic_variables(synapses) if each.name not in left_out]
    return sorted(device.get_array_name(variable, access_data=False) for variable in variables)


def _replays(objects: Iterable[Any]) -> dict[str, tuple[int, int, bool]]:
    """For all dendrites with deferred work, the arguments of their Replay in templates/deferred.h."""
    found: dict[str, tuple[int, int, bool]] = {}
    for made in objects:
        layout = made.win_layout
        if isinstance(layout, Rows | Sparse) and layout.deferred_on:
            neurons, _, has_sparse = found.get(layout.deferred_on, (0, 0, False))
            neurons = layout.neurons if isinstance(layout, Rows) else neurons
            found[layout.deferred_on] = neurons, len(made.target), has_sparse or isinstance(layout, Sparse)
    return found


def _arrays(network: Network, device: DeferringDevice) -> list[tuple[str, str, int | None]]:
    """Each array that Python may read and write: as "group.variable", in C++, and its size unless that can change."""
    arrays = []
    for group in network.objects:
        for name, variable in group.variables.items():
            is_own = variable in device.arrays and variable.owner.name == group.name and not name.startswith("_")
            if is_own and getattr(variable, "ndim", 1) == 1:  # A probe leaves Brian2's own table of samples empty.
                size = None if isinstance(variable, DynamicArrayVariable) else variable.size
                arrays.append((f"{group.name}.{name}", device.get_array_name(variable, access_data=False), size))
    return arrays
