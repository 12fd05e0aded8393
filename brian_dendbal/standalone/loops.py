"""Which of the package's code has a fast template, and how its C++ is rewritten for that template."""

import re
from typing import Any

from brian2 import get_device

from ..errors import DendbalError
from ..network.brian_objects import ConvergingSynapses, RowSynapses, Units
from ..network.windowed.sums import SILENT

_LOGISTIC_NOISE = "logit(_rand(_vectorisation_idx))"
_ROW_PARTS = {
    "read_source": r"(\[_presynaptic_idx\]|= \(_source\));$",
    "write_source": r"\[_presynaptic_idx\] =",
    "read_target": r"(\[(_postsynaptic_idx|soma_index)\]|= \((_first \+ _place|_neuron)\));$",
    "write_target": r"\[(_postsynaptic_idx|soma_index)\] =",
}


def is_own(owner: Any, name: str) -> bool:
    """Only the package's code is known to keep the promises of its templates. A script's takes Brian2's."""
    runners = getattr(getattr(owner, "synapses", owner), "win_runners", ())
    return re.sub(r"(_push_spikes)?(_codeobject)?\*?$", "", name) in runners


def choose_template(owner: Any, name: str, template: str, options: dict[str, Any]) -> str:
    if template == "synapses_create_generator" and isinstance(owner, RowSynapses) and owner.win_sealed:
        return "bare_rows"
    if not is_own(owner, name):
        return template
    if template in ("threshold", "reset"):
        return f"vector_{template}"
    if template == "summed_variable" and isinstance(owner, ConvergingSynapses):
        return "converging_sum"
    if template in ("stateupdate", "summed_variable") and _row_length(owner):
        return "rows"
    if template == "synapses_push_spikes" and _needs_no_queue(owner):
        return "no_queue"
    if template == "synapses" and (pathway := options["pathway"])._pushspikes_codeobj.template_name == "no_queue":
        if not _needs_no_queue(pathway):
            raise DendbalError(f"Give {owner.name} its delays and further synapses before the first run.")
        return "rows"
    if template == "stateupdate" and isinstance(owner, Units) and owner.win_neurons:
        return "compartments"
    return template


def _row_length(owner: Any) -> int:
    return getattr(owner, "win_row", 0)


def _needs_no_queue(pathway: Any) -> bool:
    row = _row_length(pathway.synapses)
    if not row or (pathway.prepost == "post" and row != len(pathway.synapses.target)):
        return False
    # Brian2 keeps no value of a delay. It has set this one to zero, and a script has left it if nothing else sets it.
    device, delay = get_device(), pathway.variables["delay"]
    name = device.get_array_name(delay, access_data=False)
    sets = [x for kind, x in device.main_queue if kind.startswith("set_") and x[0] == name]
    codes = [x for kind, x in device.main_queue if kind == "run_code_object" and delay in x[0].variables.values()]
    return len(sets) == 1 and not codes


def awaited_events(template: str, options: dict[str, Any]) -> Any:
    """The variable with the events without which the package's code does nothing."""
    if template == "rows" and (pathway := options.get("pathway")) is not None:
        return pathway.source.variables[pathway.eventspace_name]
    return options.get("eventspace_variable") if template in ("vector_reset", "stateupdate") else None


def independent(lines: list[str]) -> str:
    """Tell the compiler that a loop's passes are independent, unless they share a random generator."""
    return "" if "_vectorisation_idx" in "".join(lines) else "INDEPENDENT_ITERATIONS"


def split_row_code(lines: list[str], synapses: Any) -> dict[str, Any]:
    """Replace index lookups by loop counters, and set apart what is read and written of the source and the target."""
    code, arrays = "\n".join(lines), f"_ptr_array_{synapses.name}_"
    indices = {"_synaptic_pre": "_source", "_synaptic_post": "_first + _place", "soma_index": "_neuron"}
    for array, counter in indices.items():
        code = code.replace(f"{arrays}{array}[_idx]", f"({counter})")
    # The compiler cannot tell that a narrow index does not wrap around, and would gather each element.
    code = re.sub(r"int32_t (_postsynaptic_idx|soma_index|i) =", r"int64_t \1 =", code)
    # Without AVX-512, a mask that passes through a 32-bit integer is packed and unpacked at some cost.
    code = re.sub(r"(win_sum_feedback_z \+= )int_\((i == \w+)\)", r"\1(\2 ? 1.0 : 0.0)", code)
    noted = re.compile(rf"{arrays}(win_before_\w+)\[_idx\]" if synapses.win_sealed else "(?!)()")
    names, code = sorted(set(noted.findall(code))), noted.sub(r"_\1[_row][_place - _begin]", code)
    parts: dict[str, list[str]] = {name: [] for name in (*_ROW_PARTS, "synapse")}
    for line in filter(None, map(str.strip, code.splitlines())):
        parts[next((name for name, mark in _ROW_PARTS.items() if re.search(mark, line)), "synapse")].append(line)
    return {
        **{name: "\n".join(lines) for name, lines in parts.items()},
        "source_values": [line.partition(" = ")[0].split()[-2:] for line in parts["read_source"]],
        "by_neuron": "(_neuron)" in code,
        "noted": names,
    }


def split_threshold_code(lines: list[str]) -> dict[str, Any]:
    """Take logistic noise from blocks drawn in advance, and find what all neurons share of the outcome."""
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


HELPERS = {"SILENT": SILENT} | {x.__name__: x for x in (independent, split_row_code, split_threshold_code)}
