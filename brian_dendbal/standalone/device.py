"""A C++ standalone device that turns the same Brian2 strings into vectorised loops.

It replaces templates of code objects only, and none of those that differ between Brian2 versions.
"""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from brian2 import prefs
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import Device, reset_device, set_device

from ..network.groups import ConvergingSynapses, RowSynapses, Units

_LOGISTIC_NOISE = "logit(_rand(_vectorisation_idx))"
FIXED_PREFERENCES: dict[str, Any] = {
    "core.default_float_dtype": np.float64,
    "core.default_integer_dtype": np.int32,
    "core.network.default_schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"],
    "devices.cpp_standalone.openmp_threads": 0,
    "devices.cpp_standalone.extra_make_args_unix": [f"-j{os.cpu_count()}"],
}


def independent(lines: list[str]) -> str:
    """Tell the compiler that a loop's passes are independent, unless they share a random generator."""
    return "" if "_vectorisation_idx" in "".join(lines) else "INDEPENDENT_ITERATIONS"


def split_row_code(lines: list[str], synapses: str) -> dict[str, Any]:
    """Replace index lookups by loop counters, and lift the source's variables out of the inner loop."""
    code = "\n".join(lines)
    indices = {"_synaptic_pre": "_source", "_synaptic_post": "_first + _place", "soma_index": "_neuron"}
    for array, counter in indices.items():
        code = code.replace(f"_ptr_array_{synapses}_{array}[_idx]", f"({counter})")
    parts: dict[str, list[str]] = {"before": [], "inner": [], "after": []}
    for line in filter(None, map(str.strip, code.splitlines())):
        if line.endswith(("[_presynaptic_idx];", "= (_source);")):
            parts["before"].append(line)
        else:
            parts["after" if "[_presynaptic_idx] =" in line else "inner"].append(line)
    return {"by_neuron": "(_neuron)" in code, **{name: "\n".join(lines) for name, lines in parts.items()}}


def split_threshold_code(lines: list[str]) -> dict[str, Any]:
    """Take logistic noise from blocks drawn in advance, and see whether all neurons share the outcome."""
    draws: dict[tuple[str, int], int] = {}
    rewritten = []
    for line in "\n".join(lines).splitlines():
        # Brian2 repeats a statement for each value of a boolean such as not_refractory. One copy runs, so they share.
        assigned = line.partition("=")[0].strip()
        for place in range(line.count(_LOGISTIC_NOISE)):
            draw = draws.setdefault((assigned, place), len(draws))
            line = line.replace(_LOGISTIC_NOISE, f"_noise[{draw}*N + _idx]", 1)
        rewritten.append(line)
    code = "\n".join(rewritten)
    # A one-byte type in the loop would make the compiler work on 64 neurons at a time or not vectorise.
    code = re.sub(r"\bchar\b", "int64_t", code)
    return {"code": code, "draws": len(draws), "shared": "_idx" not in code}


class VectorisedCodeObject(CPPStandaloneCodeObject):
    templater = CPPStandaloneCodeObject.templater.derive(
        "brian_dendbal.standalone",
        env_globals={x.__name__: x for x in (independent, split_row_code, split_threshold_code)},
    )


class VectorisedDevice(CPPStandaloneDevice):
    def code_object_class(self, codeobj_class: Any = None, fallback_pref: Any = None) -> type:
        return VectorisedCodeObject

    def code_object(
        self, owner: Any, name: str, abstract_code: Any, variables: Any, template_name: str, *args: Any, **kw: Any
    ) -> Any:
        if template_name in ("threshold", "reset"):
            template_name = f"vector_{template_name}"
        elif isinstance(owner, ConvergingSynapses) and template_name == "summed_variable":
            template_name = "converging_sum"
        elif isinstance(owner, RowSynapses) and template_name in ("stateupdate", "summed_variable"):
            template_name = "rows"
        elif template_name == "synapses":
            template_name = "rows" if _needs_no_queue(kw["template_kwds"]["pathway"]) else template_name
        elif template_name == "synapses_push_spikes" and _needs_no_queue(owner):
            template_name = "no_queue"
        elif template_name == "stateupdate" and isinstance(owner, Units) and owner.win_neurons:
            template_name = "compartments"
        return super().code_object(owner, name, abstract_code, variables, template_name, *args, **kw)


def _needs_no_queue(pathway: Any) -> bool:
    synapses = pathway.synapses
    return isinstance(synapses, RowSynapses) and (pathway.prepost == "pre" or synapses.win_row == len(synapses.target))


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
