"""What dendrites and rules may read of their neuron: its quantity `v` as `v_j`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import word_substitute

from ...circuit.parts.coupling import AXIAL, branches
from ...circuit.parts.parts import Dendrites
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import ONCE_A_STEP, Strings, parse, symbolic
from ...definition.neurons import DENDRITE_OUTPUT, POTENTIAL
from ...support.errors import DendbalError
from .plan import POTENTIALS, NeuronSignal, PlannedDendrites


def offered_signals(
    neuron: Strings, outputs: Collection[str], is_refractory: bool, has_z: bool, constants: Collection[str]
) -> dict[str, NeuronSignal]:
    """A neuron's signals by name. A user's own name of the same spelling wins, so a new signal breaks no program."""
    units = dict.fromkeys([*(["z"] if has_z else []), *sorted(POTENTIALS), *outputs], "1")
    units |= {name: line.unit for name, line in neuron.lines.items() if name not in neuron.generated}
    if is_refractory:
        units |= {"lastspike": "second", "not_refractory": "boolean"}
    subexpressions = [line for line in neuron.lines.values() if line.kind == SUBEXPRESSION]
    computed_late = {*POTENTIALS, *outputs, *neuron.flagged(ONCE_A_STEP)}
    return {
        f"{name}_j": NeuronSignal(name, unit, bool(needed_for({name}, subexpressions) & computed_late))
        for name, unit in units.items()
        if f"{name}_j" not in {*constants, *neuron.lines}
    }


def planned_dendrites(
    dendrites: Dendrites, equations: str, compartments: int, offered: Mapping[str, NeuronSignal]
) -> PlannedDendrites:
    """One kind of dendrite with the neuron's signals that it reads.

    The soma's potentials follow from the dendrites, so these read the last step's. That value gets another name, since
    a rule on the same dendrites reads this step's.
    """
    coupling = dendrites.population.kinds[dendrites.kind].coupling
    if coupling is not None:
        equations = _with_axial_current(equations)
    strings = dendrite_strings(equations)
    read = {name: signal for name, signal in offered.items() if name in strings.reads - strings.lines.keys()}
    names = {name: f"win_last_{signal.quantity}" for name, signal in read.items() if signal.follows_potentials}
    if names:
        strings = dendrite_strings(word_substitute(equations, names))
    signals = {names.get(name, name): signal for name, signal in read.items()}
    planned = PlannedDendrites(dendrites.name, dendrites.kind, strings, compartments, signals)
    return planned if coupling is None else replace(planned, branches=branches(coupling))


def _with_axial_current(equations: str) -> str:
    """A coupled dendrite's equations. A u of its own must say where that current goes."""
    strings = Strings(equations)
    if AXIAL in strings.lines:
        raise DendbalError(f"A Dendrite with a coupling cannot define '{AXIAL}': that is the current between them.")
    if "u" not in strings.lines:
        return f"{equations}\n{AXIAL} : 1\nu = {POTENTIAL} + {AXIAL} : 1"
    if AXIAL not in needed_for({"u"}, strings.lines.values()):
        raise DendbalError(
            f"This Dendrite has a coupling, and a u of its own that does not feel it. Write {POTENTIAL} + {AXIAL} for "
            "the compartment's input."
        )
    return f"{equations}\n{AXIAL} : 1"


def dendrite_strings(equations: str) -> Strings:
    """A dendrite's equations, with the default u and output unless it has its own."""
    defined = {line.name for line in parse(equations)}
    defaults = {"u": f"u = {POTENTIAL} : 1", "output": f"output = {DENDRITE_OUTPUT} : 1"}
    return Strings("\n".join([equations, *(line for name, line in defaults.items() if name not in defined)]))


def passed_potentials(dendrite: Strings, is_coupled: bool = False) -> tuple[str, ...] | None:
    """Which of drive and feedback a dendrite passes to the soma unchanged. None if its output is anything else."""
    if is_coupled and dendrite.inlined("output") == symbolic(f"{POTENTIAL} + {AXIAL}"):
        return "drive", "feedback"  # A neuron's axial currents add up to zero.
    for passed in (("drive", "feedback"), ("drive",), ("feedback",)):
        if dendrite.inlined("output") == symbolic(" + ".join(passed)):
            return passed
    return None
