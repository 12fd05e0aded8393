"""Add up the drive and the feedback of dendrites, somas and inputs, from the terms that any form has given them.

A potential is stored if synapses sum it or spikes could change it within a step, and is otherwise a subexpression.
Both give the same values.
"""

import numpy as np
from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import get_identifiers

from ...circuit.parts.coupling import AXIAL
from ...circuit.strings.dependencies import needed_for
from ...circuit.strings.parsed import Strings, join, symbolic
from ...definition.neurons import POTENTIAL
from ...plan.parts.cable import cable_name, cable_wiring
from ...plan.parts.kernels import INFLOW, SPREAD
from ...plan.parts.neuron_signals import passed_potentials
from ...plan.parts.plan import POTENTIALS, PlannedDendrites, PlannedPopulation
from .network_code import GroupCode, Lifetime, NetworkCode, Order, Phase, SynapseCode, SynapseSum
from .phases import STORE_IN_COMPARTMENT, STORE_IN_SOMA, TAKE_INPUT


def add_running_term(group: GroupCode, potential: str, variable: str) -> None:
    """Add a term to a potential that statements keep up to date."""
    group.declare(variable, Lifetime.PERSISTENT)
    group.terms[potential][variable] = variable
    group.running.append((potential, variable))


def write_potentials(code: NetworkCode, population: PlannedPopulation) -> None:
    """Once all projections are written, add up their terms: first on the dendrites, and then at the soma."""
    for dendrites in population.dendrites.values():
        group = code.groups[dendrites.name]
        _name_sums(group)
        _write_potential(code, group, dendrites.strings, STORE_IN_COMPARTMENT)
        if dendrites.branches:
            _write_cable(code, population, dendrites)
        if population.has_soma:
            _write_dendrites_to_soma(code, population, dendrites)
    group = code.groups[population.name]
    _name_sums(group)
    if population.is_images:
        _write_coding_error(code, group, population)
    elif population.has_soma and population.neuron:
        _write_potential(code, group, population.neuron, STORE_IN_SOMA)


def _write_cable(code: NetworkCode, population: PlannedPopulation, planned: PlannedDendrites) -> None:
    """Each compartment's axial current is a weighted sum of the inputs of all on its branch."""
    group = code.groups[planned.name]
    group.declare(INFLOW, Lifetime.PERSISTENT)
    group.add(STORE_IN_COMPARTMENT, f"{INFLOW} = {POTENTIAL}")
    cable = code.add_synapses(SynapseCode(name=cable_name(planned), source=group.name, target=group.name))
    cable.wiring = cable_wiring(planned, population.size)
    cable.declare(SPREAD, Lifetime.PERSISTENT)
    cable.define(f"{AXIAL}_post", f"{SPREAD}*{INFLOW}_pre", "summed")
    cable.sum_orders[f"{AXIAL}_post"] = Order.AXIAL_CURRENTS


def _write_dendrites_to_soma(code: NetworkCode, population: PlannedPopulation, planned: PlannedDendrites) -> None:
    """The soma sums its dendrites. Linear ones keep drive and feedback apart. Any other output counts as drive."""
    dendrites, soma = code.groups[planned.name], code.groups[population.name]
    passed = passed_potentials(planned.strings, bool(planned.branches))
    sent = {"drive": ["output"]} if passed is None else {}
    for summed in dendrites.sums:
        if passed and summed.potential in passed:
            sent.setdefault(summed.potential, []).append(dendrites.terms[summed.potential][summed.label])
    for potential, variable in dendrites.running:
        if passed and potential in passed:
            sent.setdefault(potential, []).append(variable)
    if planned.kind in soma.outputs:
        soma.outputs[planned.kind] += [(potential, dendrites.name) for potential in sent]
    if not sent:
        return
    synapses = code.add_synapses(
        SynapseCode(name=f"win_{dendrites.name}_to_soma", source=dendrites.name, target=soma.name)
    )
    synapses.wiring = {"j": "i % N_post"}
    if planned.is_sparse:
        synapses.wiring = {"i": np.arange(dendrites.size), "j": code.plan.neurons_of(population, planned)}
    for potential, variables in sent.items():
        total = " + ".join(f"{variable}_pre" for variable in variables)
        soma.sums.append(SynapseSum(dendrites.name, potential, synapses, total, order=Order.SOMA_SUMS))


def _name_sums(group: GroupCode) -> None:
    """Give each sum over synapses its variable. The only term of a potential is that potential itself."""
    counts = {potential: len(terms) for potential, terms in group.terms.items()}
    for summed in group.sums:
        counts[summed.potential] += 1
    for summed in group.sums:
        is_alone = counts[summed.potential] == 1
        variable = summed.potential if is_alone else f"win_{summed.label}_{summed.potential}_part"
        group.declare(variable, Lifetime.PERSISTENT)
        group.terms[summed.potential][summed.label] = variable
        name = f"{variable}_{summed.side}"
        summed.synapses.define(name, summed.code, "summed")
        summed.synapses.sum_orders[name] = summed.order
        if summed.side == "post":
            summed.synapses.weighted_sum = name


def _totals(group: GroupCode) -> dict[str, str]:
    """The code for the drive and for the feedback."""
    return {potential: " + ".join(terms.values()) or "0" for potential, terms in group.terms.items()}


def _write_potential(code: NetworkCode, group: GroupCode, strings: Strings, phase: Phase) -> None:
    """Define drive, feedback, u and the kinds' outputs for somas or dendrites. A dendrite may have a u of its own."""
    potentials = _totals(group)
    for kind, terms in group.outputs.items():
        potentials[kind] = " + ".join(group.terms[potential][label] for potential, label in terms) or "0"
    has_own_u = "u" in strings.lines and (strings.lines["u"].flags or strings.inlined("u") != symbolic(POTENTIAL))
    if not (group.is_dendrites or "u" in strings.reads):  # A neuron with conductances has no use for it.
        group.define("u", POTENTIAL)
    elif not has_own_u:
        potentials["u"] = POTENTIAL
    # A pass to store the potentials costs more than to compute them twice. But spikes change a running term.
    is_needed = bool(group.sums or (group.running and (group.is_dendrites or _is_read_late(code, group, strings))))
    _store_or_define(group, potentials, phase, is_stored=is_needed and not code.is_lean)


def _is_read_late(code: NetworkCode, group: GroupCode, neuron: Strings) -> bool:
    """Whether a neuron's statements or a rule may read its potentials, which they do after the step's spikes."""
    read = get_identifiers("\n".join(join(block) for block in neuron.blocks.values()))
    for projection in code.plan.projections:
        if projection.group_name == group.name:
            read |= projection.rule.reads
        read |= {variable.name for variable in projection.ends_used.values() if variable.group == group.name}
    subexpressions = [line for line in neuron.lines.values() if line.kind == SUBEXPRESSION]
    return bool(needed_for(read, subexpressions) & {*POTENTIALS, *group.outputs})


def _write_coding_error(code: NetworkCode, group: GroupCode, population: PlannedPopulation) -> None:
    """The decoder's feedback is minus its estimate, so u is the pixel less that estimate."""
    potentials = _totals(group) | {"x_hat": "-feedback", "u": POTENTIAL}
    is_stored = bool(group.sums or population.copied_from)
    if is_stored:  # Synapses read x before the decoder's sum is known.
        group.declare("x", Lifetime.PERSISTENT)
        group.add(TAKE_INPUT, f"x = {potentials['drive']}")
        potentials["drive"] = "x"
    else:
        group.define("x", "drive")
    _store_or_define(group, potentials, STORE_IN_COMPARTMENT, is_stored and not code.is_lean)


def _store_or_define(group: GroupCode, potentials: dict[str, str], phase: Phase, is_stored: bool) -> None:
    """Store the potentials at the start of each step, or else compute them when they are read."""
    for name, value in potentials.items():
        if value == name:  # Synapses sum straight into it.
            group.stored.add(name)
        elif is_stored:
            group.stored.add(name)
            group.declare(name, Lifetime.PERSISTENT)
            group.add(phase, f"{name} = {value}")
        else:
            group.define(name, value)
