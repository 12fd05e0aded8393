"""Give a plan's Brian2 objects a state, and read it back with any synapses that a script has added."""

import itertools
from dataclasses import replace

import numpy as np
from brian2 import prefs

from ..circuit.parts.state_keys import State
from ..code.passes import write_code
from ..code.stepwise.network_code import Destination
from ..plan.parts.checks import check_images
from ..plan.parts.kernels import CONTROL
from ..plan.parts.plan import Plan, PlannedProjection
from ..plan.parts.synapse_ends import ends_of_synapses, indices_of_ends
from ..plan.parts.wiring import masks_of
from ..plan.state.variables import state_variables
from ..support import brian_compat
from ..support.errors import DendbalError
from ..support.sparse import values_of
from .brian_objects import PackageGroup, assign
from .builder import Builder


def assemble(plan: Plan, images: np.ndarray, state: State) -> Builder:
    """Create the objects on the current Brian2 device, and give them `state`."""
    if prefs.core.default_float_dtype != np.float64:
        raise DendbalError("Learning needs prefs.core.default_float_dtype = float64: its steps are too small for less.")
    check_images(plan, images)
    built = Builder(write_code(plan, len(images), Destination.SCRIPT), images, _free_prefix())
    for name, fixed in plan.fixed.items():
        assign(built.objects[name.part], name.name, fixed)
    for key, variable in state_variables(plan).items():
        # Synapses start at zero, and in standalone each array that is set has to be written to disk.
        if key in state and (np.any(values_of(state[key])) or not variable.projection):
            values = variable.pack(state[key])
            assign(built.objects[variable.owner], variable.name, values if variable.shape else values[0])
    return built


def _free_prefix() -> str:
    """A prefix for the objects' names. Brian2 wants each name once in a network, which any two models may share."""
    taken = {group.name for group in brian_compat.living_objects(PackageGroup)}
    prefixes = (f"model{number}_" if number else "" for number in itertools.count())
    return next(prefix for prefix in prefixes if prefix + CONTROL not in taken)


def read_state(built: Builder) -> tuple[Plan, State]:
    """The plan with the synapses that exist now, and the state with its masks."""
    plan, orders = built.plan, {}
    for projection in plan.projections:
        if built.objects[projection.name].win_has_grown:
            indices = _indices_after_growth(built, projection)
            orders[projection.name] = np.argsort(indices)
            plan = replace(plan, wiring={**plan.wiring, projection.name: np.sort(indices)})
    state = {}
    for key, variable in state_variables(plan).items():
        values = read(built, variable.owner, variable.name)
        state[key] = variable.unpack(
            values[orders[variable.owner]] if variable.shape and variable.owner in orders else values
        )
    return plan, state | masks_of(plan)


def read(built: Builder, owner: str, name: str) -> np.ndarray:
    """A copy of a variable's flat array, in SI units."""
    try:
        return np.array(built.objects[owner].variables[name].get_value())
    except NotImplementedError:
        raise DendbalError("In standalone, a model's values can be read only once it has been built and run.") from None


def _indices_after_growth(built: Builder, projection: PlannedProjection) -> np.ndarray:
    """The place of each synapse in the projection's array. Refuses those that the array has no place for."""
    plan = built.plan
    ends = tuple(read(built, projection.name, name).astype(np.int64) for name in brian_compat.INDEX_ARRAYS)
    indices = indices_of_ends(plan, projection, *ends)
    if len(np.unique(indices)) < len(indices):
        raise DendbalError(f"{projection.name} now has two synapses between the same units, which a state cannot hold.")
    planned = ends_of_synapses(replace(plan, wiring={**plan.wiring, projection.name: indices}), projection)
    if not all(map(np.array_equal, planned, ends)):
        raise DendbalError(
            f"A new synapse of {projection.name} is not on the compartment of its source, or lacks its delay. A state "
            "cannot hold it."
        )
    return indices
