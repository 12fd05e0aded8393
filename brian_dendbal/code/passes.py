"""From a plan to its code. This is the order of the passes."""

import math

from ..plan.form.eligibility import rests_with_source
from ..plan.parts.kernels import SPREAD, Bands, Compartments, Converging, Rows, Sparse
from ..plan.parts.plan import Plan
from ..plan.parts.wiring import has_runs, is_sent_its_wiring
from . import spike_driven, tied
from .apparatus import write_external, write_perturbations, write_probes
from .stepwise.network_code import Destination, NetworkCode
from .stepwise.phases import COMPETE
from .stepwise.populations import write_population
from .stepwise.potentials import write_potentials
from .stepwise.projections import write_rule, write_wiring
from .windowed import learning, transmission
from .windowed.sums import window_table


def write_objects(plan: Plan, image_count: int, destination: Destination) -> NetworkCode:
    """The code of the populations, and of each projection in the form that the plan has chosen for it."""
    code = NetworkCode(plan, image_count, destination)
    for population in plan.populations:
        write_population(code, population)
    write_perturbations(code)
    if destination is Destination.SCRIPT:
        write_external(code)
    for projection in plan.projections:
        write_wiring(code, projection)
        if projection.is_windowed:
            transmission.write_transmission(code, projection)
        elif projection.is_spike_driven and destination is Destination.SIMULATOR:
            spike_driven.write_spike_driven(code, projection)
        else:
            write_rule(code, projection)
    if any(population.tied for population in plan.populations):
        tied.write_tied_potentials(code)
    for population in plan.populations:
        write_potentials(code, population)
    if plan.windowed:
        learning.write_learning(code)
    write_probes(code)
    return code


def write_code(plan: Plan, image_count: int, destination: Destination) -> NetworkCode:
    """That code, with the shortcuts that hold in either form. It is complete Brian2, for any target."""
    code = write_objects(plan, image_count, destination)
    if image_count:
        code.table = window_table(plan)
    if not code.is_lean:
        transmission.load_images_once_a_window(code)
    _describe_layouts(code)
    return code


def _describe_layouts(code: NetworkCode) -> None:
    """Say which objects are regular enough for the device's fast loops, and which may leave out silent sources."""
    for group in code.groups.values():
        if group.dendrites and group.population and not group.dendrites.is_sparse:
            group.layout = Compartments(group.population.size)
    for synapses in code.synapses.values():
        projection = synapses.projection
        # A script's objects keep Brian2's order of synapses, in which those from a delay line are not sorted.
        is_sorted = projection and (
            projection.delay_steps is None
            or (code.destination is Destination.SIMULATOR and is_sent_its_wiring(code.plan, projection))
        )
        if projection and projection.pairs is None and is_sorted:
            if projection.is_sparse or projection.delay_steps is not None:
                synapses.layout = Sparse(projection.weight, has_runs(code.plan, projection))
            else:
                synapses.layout = Rows(math.prod(projection.shape[:-1]), projection.target.size, projection.weight)
            # A script could set weights outside their bounds, or read the mirror image of a row that was left out.
            needs_all_rows = projection.is_constrained or projection.is_symmetric
            synapses.skips_silent = rests_with_source(projection) and not needs_all_rows
        elif SPREAD in synapses.lines:
            compartments = code.groups[synapses.target].layout
            # A script could give each neuron's cable other weights.
            if code.destination is Destination.SIMULATOR and isinstance(compartments, Compartments):
                synapses.layout = Bands(compartments.neurons)
        elif isinstance(synapses.source, str) and isinstance(code.groups[synapses.source].layout, Compartments):
            synapses.layout = Converging()
        elif COMPETE in synapses.blocks():
            neurons = code.groups[synapses.target].size
            synapses.layout = Rows(neurons, neurons)
