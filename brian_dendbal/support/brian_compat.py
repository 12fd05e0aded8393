"""Every use of Brian2's private API, and every rewrite of the C++ that Brian2 generates.

To support a new Brian2 version, this is the file to check. Each rewrite raises `UnsupportedBrian` if it does not find
what it expects, so a change in Brian2 shows as an error and not as slow or wrong code.

Import it as a module, not its names: the device needs it while Brian2 is still being imported.
"""

import itertools
import re
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import brian2
from brian2 import BrianObject, Function, Group, Network, NeuronGroup, Synapses
from brian2.codegen.codeobject import CodeObject
from brian2.core.variables import ArrayVariable, Variable
from brian2.devices.device import Device
from brian2.synapses.synapses import SynapticPathway

from .errors import DendbalError

Kind = TypeVar("Kind", bound=BrianObject)

# Names in Brian2's variables and in its C++.
SOURCE_INDEX, TARGET_INDEX = "_presynaptic_idx", "_postsynaptic_idx"
INDEX_ARRAYS = ("_synaptic_pre", "_synaptic_post")
RANDOM_GENERATOR = "brian::_random_generators[0]"
STOP_FLAG = "Network::_globally_stopped"


class UnsupportedBrian(DendbalError):
    """Brian2 has generated code that the package does not know."""

    def __init__(self, expected: str) -> None:
        super().__init__(f"The code of Brian2 {brian2.__version__} is not as this release expects: {expected}.")


# Objects


def living_objects(kind: type[Kind]) -> list[Kind]:
    """All of Brian2's objects of this class that still exist."""
    objects = (reference() for reference in list(kind.__instances__()))
    return [item for item in objects if item is not None]


class StoredWithNetwork:
    """Lets `Network.store` and `restore` include some attributes of an object."""

    stored_attributes: tuple[str, ...] = ()

    def _full_state(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.stored_attributes}

    def _restore_from_full_state(self, state: Mapping[str, object]) -> None:
        vars(self).update(state)


def is_connected(synapses: Synapses) -> bool:
    return synapses._connect_called


def can_spike(group: Group) -> bool:
    return "_spikespace" in group.variables


def event_array(group: Group, event: str) -> ArrayVariable:
    """The units that have had the event in this step. The last element is their number."""
    return group.variables[f"_{event}space"]


def keep_events_between_runs(group: NeuronGroup, event: str) -> None:
    """Stop Brian2 from forgetting the last step's events as a run ends."""
    group.thresholder[event].after_run = lambda: None


def run_only_its_statements(pathway: SynapticPathway) -> None:
    """Stop Brian2 from adding the decay of event-driven variables, and `lastupdate = t`, to a pathway."""
    code, own = pathway.code, weakref.proxy(pathway)
    pathway.update_abstract_code = lambda *_, **__: setattr(own, "abstract_code", code)


def synaptic_variables(synapses: Synapses) -> list[Variable]:
    """The arrays that have a value for each synapse."""
    return sorted(synapses._registered_variables, key=lambda variable: variable.name)


def code_objects_of(network: Network) -> list[CodeObject]:
    """In the order in which they run."""
    return [code for item in network.sorted_objects for code in item._code_objects]


def runner_name(code_object_name: str) -> str:
    """The name of the runner that a code object belongs to."""
    return re.sub(r"(_push_spikes)?(_codeobject)?\*?$", "", code_object_name)


def spike_queue_template(pathway: SynapticPathway) -> str:
    """The template with which a pathway takes in its source's events."""
    return pathway._pushspikes_codeobj.template_name


def signature_of(function: Function) -> list[object]:
    """What decides how Brian2 declares and calls a function, and casts its result."""
    return [function._arg_types, function._return_type, function.stateless, function.auto_vectorise]


# What a standalone device is going to do


def is_standalone(device: Device) -> bool:
    return hasattr(device, "main_queue")


def queue_length(device: Device) -> int:
    """The number of actions, such as assignments and runs, that a script has asked for so far."""
    return len(device.main_queue) if is_standalone(device) else 0


def times_set(device: Device, variable: ArrayVariable, since: int = 0) -> int:
    """How many of the actions, from number `since` on, set a variable."""
    names = {device.get_array_name(variable, access_data=access) for access in (False, True)}
    count = 0
    for kind, arguments in device.main_queue[since:]:
        if kind.startswith("set_"):
            count += arguments[0] in names
        elif kind == "run_code_object":
            code = arguments[0]
            is_assignment = code.template_name.startswith("group_variable_set")
            count += is_assignment and any(variable is other for other in code.variables.values())
    return count


@contextmanager
def in_run_function(device: Device, name: str, include_in_parent: bool) -> Iterator[None]:
    """Let the actions within go into a C++ function of their own."""
    device.main_queue.append(("start_run_func", (name, include_in_parent)))
    yield
    device.main_queue.append(("end_run_func", (name, include_in_parent)))


_SCHEDULED = re.compile(r"(\w+\.add\(&\w+), _run_(\w+)\);")


@contextmanager
def steps_joined(device: Device, function_for: Callable[[list[CodeObject]], str]) -> Iterator[None]:
    """For a while, code objects that follow each other on one clock are one entry of each network in main.cpp.

    `function_for` is given each such list, and returns the name of the C++ function that will run it.
    """

    def clock_of(line: str) -> str | None:
        found = _SCHEDULED.fullmatch(line)
        return found[1] if found else None

    def joined(lines: list[str]) -> Iterator[str]:
        for start, alike in itertools.groupby(lines, clock_of):
            if start:
                codes = [device.code_objects[_SCHEDULED.sub(r"\2", line)] for line in alike]
                yield f"{start}, {function_for(codes)});"
                continue
            for line in alike:
                if "_run_" in line and ".add(" in line:
                    raise UnsupportedBrian(f"a network is given a code object as '{line}'")
                yield line

    queue = device.main_queue
    device.main_queue = [
        (kind, (arguments[0], list(joined(arguments[1]))) if kind == "run_network" else arguments)
        for kind, arguments in queue
    ]
    try:
        yield
    finally:
        device.main_queue = queue


# Rewrites of C++


def _rewritten(pattern: str, replacement: str, code: str, expected: str) -> str:
    """Replace a pattern that must occur."""
    result, count = re.subn(pattern, replacement, code)
    if not count:
        raise UnsupportedBrian(expected)
    return result


def _refuse(pattern: str, code: str, expected: str) -> None:
    """Check that a rewrite has left nothing of what it was to replace."""
    if re.search(pattern, code):
        raise UnsupportedBrian(expected)


def _element(owner: Group, array: str) -> str:
    """How generated code reads the present unit's value of an array."""
    return f"_ptr_array_{owner.name}_{array}[_idx]"


def with_counter_for(lines: Iterable[str], owner: Group, array: str, counter: str) -> str:
    """Replace the lookups in an index array by a loop counter."""
    code = "\n".join(lines).replace(_element(owner, array), f"({counter})")
    _refuse(rf"_{re.escape(owner.name)}_{array}\[", code, f"{array} is read by the present index alone")
    return code


def arrays_read(code: str) -> list[str]:
    """The arrays from which statements read the present unit's value or record."""
    return list(dict.fromkeys(re.findall(r"= (\w+)\[_idx\](?:\.\w+)?;", code)))


def draws_random_numbers(code: str | Iterable[str]) -> bool:
    """Whether statements call rand() or the like, which Brian2 gives this argument."""
    return "_vectorisation_idx)" in "".join(code)


def may_run_twice(code: str) -> bool:
    """Whether statements call only plain mathematics, and nothing that draws or could keep a state."""
    plain = r"dendbal::\w+|if|int_|sqrt|_clip|_brian_abs|_brian_pow|_timestep"
    return all(re.fullmatch(plain, call) for call in re.findall(r"([\w:]+)\(", code))


def run_function_of(code: CodeObject) -> str:
    """The C++ of a code object's own function, without its support code."""
    _, found, body = code.code.cpp_file.partition(f"void _run_{code.name}")
    if not found:
        raise UnsupportedBrian("a code object defines the function _run_NAME")
    return body


def split_off_includes(text: str) -> tuple[list[str], str]:
    """The lines of a code object's file that include headers, and the rest."""
    head, mark, rest = text.partition("////// SUPPORT CODE")
    if not mark:
        raise UnsupportedBrian("a code object's file marks where its support code begins")
    return head.strip().splitlines(), mark + rest


def declared_functions(header: str) -> list[str]:
    """The functions in a code object's header."""
    functions = re.findall(r"void (\w+)\(\);", header)
    if not functions:
        raise UnsupportedBrian("a code object's header declares its function")
    return functions


def without_cpu_clock(network_cpp: str) -> str:
    """Brian2 2.9 asks the kernel for the CPU time at every step, which takes longer than a small step."""
    if "std::clock()" not in network_cpp:  # Later versions read a fast clock themselves.
        return network_cpp
    loop = r"(size\(\); i\+\+\)\s*{\s*if \(report_func)"
    once_a_step = _rewritten(loop, r"\1 && i == 0", network_cpp, "progress is reported in the loop over code objects")
    return once_a_step.replace("std::clock()", "wall_clock()")


def failing_without_files(objects_cpp: str) -> str:
    """Brian2's program goes on, and reports success, if it cannot read its arrays or write its results."""
    complaint = r'std::c(?:out|err) << ("Error (?:opening static array|writing output file)[^;]*);'
    return _rewritten(complaint, r"std::cerr << \1; std::exit(1);", objects_cpp, "a file that fails is reported")


def with_direct_lookups(code: str, variables: Mapping[str, object], table: str, row: str) -> str:
    """Index a TimedArray by the variable `row`. Its search for the row would cost a tenth of a small step."""
    array = variables.get(table)
    if not isinstance(array, brian2.TimedArray):
        return code
    lookup = rf"brian::{array.name}_values[\1*{array.values.shape[1]} + \2]"
    code = re.sub(rf"\b{table}\((\w*{row}) \* \w*dt, (\d+)\)", lookup, code)
    _refuse(rf"\b{table}\([^)]*{row}", code, "a table is read at row * dt")
    return code


def with_vector_functions(code: str) -> str:
    """Statements that call the functions of templates/functions.h in place of the C library's."""
    return re.sub(r"(?<![\w:])(?:_(exprel)|(exp|expm1|log|log1p|tanh|sinh|cosh|atan))\(", r"dendbal::\1\2(", code)


def vectorisable(lines: list[str]) -> str:
    """Statements with the package's functions, and without one-byte booleans, which would take 64 at a time."""
    code = re.sub(r"\bchar\b", "int64_t", with_vector_functions("\n".join(lines)))
    # Without AVX-512, a mask that passes through a 32-bit integer is packed and unpacked at some cost.
    return re.sub(r"\* int_\(((?:\w+\(\w+\)|\w+) [<>]=? [\w.]+)\)", r"* (\1 ? 1.0 : 0.0)", code)


@dataclass(frozen=True)
class SomaCode:
    """The C++ for one step of a neuron's equations."""

    code: str
    refractoriness: str  # The statements that store `not_refractory`. Its bytes would slow the other loop.
    draws: int  # How many values of normal noise it takes.

    @property
    def dry_run(self) -> str:
        """The code without its writes, if it calls exprel and may run twice. Otherwise nothing."""
        if "dendbal::exprel(" not in self.code or not may_run_twice(self.code):
            return ""
        return re.sub(r"(?m)^\s*\w+\[\w+\] = \w+;", "", self.code)


def split_soma_code(lines: list[str]) -> SomaCode:
    """Rewrite a neuron's step so that it reads no bytes, and takes randn() from blocks that are drawn in advance."""
    code, draws = _with_noise_from_blocks(vectorisable(lines), "_randn(_vectorisation_idx)")
    # Without AVX-512, no vector instruction turns a time into a 64-bit number of steps.
    timed = r"not_refractory = _timestep\(t - lastspike, dt\) >= (_lio_\d+);"
    stored = re.search(r"(\w+\[_idx\]) = not_refractory;", code)
    if not (stored and (found := re.search(timed, code))):
        return SomaCode(code, "", draws)
    [lastspike] = re.findall(r"double lastspike = (.*);", code)
    code = code.replace(stored[0], "").replace(
        found[0], f"not_refractory = dendbal::lasts(t - lastspike, dt, {found[1]});"
    )
    code = code.replace(f"not_refractory = {stored[1]};", "not_refractory;")
    return SomaCode(code, f"{stored[1]} = dendbal::lasts(t - {lastspike}, dt, {found[1]});", draws)


def _with_noise_from_blocks(code: str, call: str) -> tuple[str, int]:
    """Replace each call by a value of the array _noise. Returns the code, and the number of values for each unit."""
    draws: dict[tuple[str, int], int] = {}
    rewritten = []
    for line in code.splitlines():
        # Brian2 repeats a statement for each value of a boolean such as not_refractory. One copy runs, so they share.
        assigned = line.partition("=")[0].strip()
        for place in range(line.count(call)):
            draw = draws.setdefault((assigned, place), len(draws))
            line = line.replace(call, f"_noise[{draw}*N + _idx]", 1)
        rewritten.append(line)
    return "\n".join(rewritten), len(draws)


@dataclass(frozen=True)
class RowCode:
    """The C++ for one synapse, split by which loop each line can go into."""

    read_source: str
    write_source: str
    read_target: str
    write_target: str
    synapse: str
    source_values: list[list[str]]  # The type and the name of each value that `read_source` defines.
    target_values: list[list[str]]  # The same for `read_target`.
    by_neuron: bool  # Whether it needs the index of the target's neuron.
    sparse_variables: list[str]  # Those that it reads or writes.


def split_row_code(
    lines: list[str], synapses: Synapses, neuron_index: str, sparse: Iterable[str], packed: Iterable[str] = ()
) -> RowCode:
    """Rewrite a synapse's code for the loops of rows.cpp.

    `sparse` are the variables that have no array, and `packed` those that are fields of the synapse's record.
    """
    code = "\n".join(lines)
    counters = dict(zip((*INDEX_ARRAYS, neuron_index), ("_source", "_first + _place", "_neuron"), strict=True))
    for array, counter in counters.items():
        code = with_counter_for([code], synapses, array, counter)
    # The compiler cannot tell that a narrow index does not wrap around, and would gather each element.
    code = re.sub(rf"int32_t ({TARGET_INDEX}|{neuron_index}|i) =", r"int64_t \1 =", code)
    _refuse(r"(?<!int64_t )\b(_postsynaptic_idx|i) = \(", code, "an index is an int32_t")
    # Without AVX-512, a mask that passes through a 32-bit integer is packed and unpacked at some cost.
    code = re.sub(r"\bint_\((i == \w+)\)", r"(\1 ? 1.0 : 0.0)", code)
    _refuse(r"int\w*\(+i ==", code, "int() is int_()")
    used = [name for name in sparse if _element(synapses, name) in code]
    for name in sparse:
        code = with_counter_for([code], synapses, name, f"_{name}[_row][_place - _begin]")
    for name in packed:
        code = code.replace(_element(synapses, name), f"_records[_idx].of_{name}")
        _refuse(rf"_{synapses.name}_{name}\[", code, f"{name} is read by the present index alone")

    of_target = rf"\[({TARGET_INDEX}|{neuron_index})\]"
    marks = {
        "read_source": rf"(\[{SOURCE_INDEX}\]|= \(_source\));$",
        "write_source": rf"\[{SOURCE_INDEX}\] =",
        "read_target": rf"({of_target}|= \((_first \+ _place|_neuron)\));$",
        "write_target": rf"{of_target} =",
    }
    parts: dict[str, list[str]] = {name: [] for name in (*marks, "synapse")}
    for line in filter(None, map(str.strip, code.splitlines())):
        part = next((name for name, mark in marks.items() if re.search(mark, line)), "synapse")
        parts[part].append(line)
    texts = {name: "\n".join(found) for name, found in parts.items()}
    _refuse(rf"\[{SOURCE_INDEX}\]|{of_target}", texts["synapse"], "each line reads or writes one array at most")
    defined = [
        [line.partition(" = ")[0].split()[-2:] for line in parts[name]] for name in ("read_source", "read_target")
    ]
    return RowCode(
        **texts,
        source_values=defined[0],
        target_values=defined[1],
        by_neuron="(_neuron)" in code,
        sparse_variables=used,
    )


@dataclass(frozen=True)
class ThresholdCode:
    """The C++ for one neuron's threshold."""

    code: str
    draws: int  # How many values of logistic noise it takes.
    is_shared: bool  # Whether all neurons have the same outcome.


def split_threshold_code(lines: list[str], is_refractory: bool) -> ThresholdCode:
    """Rewrite a threshold so that it takes logit(rand()) from blocks of noise that are drawn in advance.

    If neurons can be refractory, it holds as if none were. The template then drops those that are.
    """
    code, draws = _with_noise_from_blocks(vectorisable(lines), "logit(_rand(_vectorisation_idx))")
    _refuse(r"logit\(\w*rand\([^()]*\)\)", code, "rand() is _rand(_vectorisation_idx)")
    _refuse(r"\b(bool|int8_t) _cond\b", code, "a condition is a char")
    if is_refractory:
        code = re.sub(r"not_refractory = \w+\[_idx\];", "not_refractory = true;", code)
    return ThresholdCode(code, draws, is_shared="_idx" not in code)
