"""The source and the target of each synapse that a plan has."""

import math

import numpy as np

from .plan import Plan, PlannedProjection


def units(plan: Plan, projection: PlannedProjection) -> tuple[np.ndarray, np.ndarray]:
    """Each synapse's source, and its target as compartment*neurons + neuron."""
    row = math.prod(projection.shape[:-1])
    indices = plan.wiring[projection.name] if projection.name in plan.wiring else np.arange(projection.sources * row)
    sources, targets = np.divmod(indices, row)
    if projection.compartment is not None:  # Each source contacts one compartment of a neuron.
        targets += np.array(projection.compartment)[sources] * projection.target.size
    return sources, targets


def ends_of_synapses(plan: Plan, projection: PlannedProjection) -> tuple[np.ndarray, np.ndarray]:
    """Each synapse's source and target, by their indices in Brian2's groups."""
    sources, targets = units(plan, projection)
    if projection.delay_steps is not None:  # Each synapse starts from the copy of its source that has its delay.
        sources += (projection.delay_steps[targets % projection.target.size, sources] - 1) * projection.sources
    if projection.group_name in plan.wiring:
        targets = np.searchsorted(plan.wiring[projection.group_name], targets)
    return sources, targets


def indices_of_ends(plan: Plan, projection: PlannedProjection, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The inverse of `ends_of_synapses`: the index of each synapse in the projection's array."""
    if projection.group_name in plan.wiring:
        targets = plan.wiring[projection.group_name][targets]
    row = math.prod(projection.shape[:-1])
    return sources % projection.sources * row + targets % row
