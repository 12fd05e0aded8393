"""What an experiment adds to a network's code: stimuli, silencing and probes. A script gets a variable to drive it."""

from dataclasses import replace

from ..plan.parts.kernels import SILENCED, STEP_IN_IMAGE, STIMULUS
from ..plan.parts.plan import Stimulation
from .stepwise.network_code import Lifetime, NetworkCode, Purpose
from .stepwise.phases import CANDIDATE, TAKE_INPUT
from .stepwise.potentials import add_running_term

EXTERNAL = "external"


def write_external(code: NetworkCode) -> None:
    """Give somas and dendrites a term of their drive that only the user's script writes, unless that name is taken.

    Windowed dendrites have none, as they would have to be summed at every step. Nor have windowed tied neurons, whose
    W would take it for coding error.
    """
    plan = code.plan
    parts = [each.rule for each in plan.projections] + [each.neuron for each in plan.neurons if each.neuron]
    parts += [dendrites.strings for each in plan.neurons for dendrites in each.dendrites.values()]
    taken = {*plan.values, *plan.namespace}.union(*(each.outputs for each in plan.neurons))
    if EXTERNAL in taken.union(*({*strings.lines, *strings.written} for strings in parts)):
        return
    for population in plan.neurons:
        if not (population.tied and plan.windowed):
            soma = code.groups[population.name]
            soma.declare(EXTERNAL, Lifetime.PERSISTENT)
            soma.terms["drive"][EXTERNAL] = EXTERNAL
        for dendrites in population.dendrites.values() if not plan.windowed else ():
            add_running_term(code.groups[dendrites.name], "drive", EXTERNAL)


def write_perturbations(code: NetworkCode) -> None:
    """Add the stimuli and the silencing. The groups must exist, and their potentials must not yet be written."""
    for stimulation in code.plan.apparatus.stimulations:
        _write_stimulation(code, stimulation)
    for name in code.plan.apparatus.silenced:
        group = code.groups[name]
        event = group.events.get(CANDIDATE.name, group.events["spike"])  # A silenced neuron enters no contest.
        group.declare(SILENCED, Lifetime.PERSISTENT)
        group.events[event.name] = replace(event, condition=f"({event.condition or False}) and {SILENCED} == 0")


def _write_stimulation(code: NetworkCode, stimulation: Stimulation) -> None:
    """Add an experiment's stimulus to the drive of somas or dendrites."""
    group, row = code.groups[stimulation.group], "win_image_row"
    if stimulation.rows_per_image > 1:
        row = f"(win_image_row*{stimulation.rows_per_image} + {STEP_IN_IMAGE})"
    group.add(TAKE_INPUT, f"{STIMULUS} = {stimulation.table}({row}*dt, i)", purpose=Purpose.STIMULUS)
    add_running_term(group, "drive", STIMULUS)


def write_probes(code: NetworkCode) -> None:
    """Make readable what is recorded of synapses."""
    for probe in code.plan.apparatus.probes:
        if probe.part in code.synapses:
            code.synapses[probe.part].make_recordable(probe.variable)
