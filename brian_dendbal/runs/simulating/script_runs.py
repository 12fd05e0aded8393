"""A network from a user's script, as a run.

1. The values that the script has set in `control` become settings.
2. A run ends with a presentation, so stored times move by what is left of the present one.
3. The run has had no test, so its last loss and rates are NaN, and its sample is empty.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from brian2 import get_dimensions

from ...circuit.changes import with_settings
from ...circuit.config import Config
from ...circuit.parameters.preparation import Preparation
from ...circuit.parameters.values import with_unit
from ...circuit.parts.circuit import Shapes
from ...circuit.parts.state_keys import State
from ...network.assembly import read, read_state
from ...network.builder import Builder
from ...network.control import IMAGES_BEFORE
from ...plan.parts.kernels import CONTROL
from ...plan.parts.plan import Plan
from ...plan.parts.wiring import masks_of, wired
from ...plan.state.stored_times import moved, stored_times
from ...plan.state.users_state import as_stored
from ...support.equality import same
from ...support.errors import DendbalError
from ...support.part_name import PartName
from ..results.encoding import encoding_of, spikes_of
from ..results.run import Run, versions


@dataclass(frozen=True)
class Origin:
    """What a model was built from."""

    config: Config
    state: State
    run: Run | None = None  # The run that it goes on with, and whose tests are its past.


def run_of(built: Builder, origin: Origin) -> Run:
    """The objects' present state as a run."""
    plan, state = read_state(built)
    steps, settings = int(built.clock.variables["timestep"].get_value()[0]), _changed_values(built)
    is_unchanged = not steps and not settings and same(state, dict(origin.state))
    if is_unchanged and origin.run and replace(origin.config, form=origin.run.config.form) == origin.run.config:
        return replace(origin.run, state=copy.deepcopy(as_stored(origin.run.state)))
    _check_wiring(plan, state)
    images = int(plan.values.get(IMAGES_BEFORE, 0)) + math.ceil(steps / plan.parameters.presentation_steps)
    config = with_settings(origin.config, settings | {"images": max(images, 1)})
    config, shapes = _for_a_file(config, plan)
    state = _at_step(images * plan.parameters.presentation_steps, steps, state, plan)
    state = {key: array for key, array in state.items() if PartName(key).part != "win_source"}
    return _untested(config, shapes, state, images, origin.run)


def _changed_values(built: Builder) -> dict[str, Any]:
    """The settings for those control variables that the script has changed."""
    plan = built.plan
    for key, values in plan.fixed.items():
        if not np.array_equal(read(built, key.part, key.name), values):
            raise DendbalError(f"The script has changed {key}, which a run takes from its circuit. Change it there.")
    settings = {"du_final": "du", "eta_du": "eta_du"} | {use.variable: use.settings[0] for use in plan.uses}
    found = {}
    for variable in sorted(settings.keys() & plan.values.keys()):
        value = read(built, CONTROL, variable).item()
        if value != float(plan.values[variable]):
            found[settings[variable]] = with_unit(value, get_dimensions(plan.values[variable]))
    for population in plan.neurons:
        if (setting := PartName.of(population.name, "rate")) in found:
            found[setting] = found[setting] * plan.per_neuron(population, "rate")
    return found


def _check_wiring(plan: Plan, state: State) -> None:
    """Refuse new synapses that the run's next network would not have."""
    again = wired(replace(plan, wiring={}), state) if masks_of(plan) or plan.wiring else plan
    for name, indices in plan.wiring.items():
        if not np.array_equal(again.wiring.get(name, [-1]), indices):
            raise DendbalError(
                f"With the script's new synapses, {name} no longer has what `same_input` or `radius` give it, so a "
                "run cannot hold it. Describe the wiring with `connect` alone."
            )


def _for_a_file(config: Config, plan: Plan) -> tuple[Config, Shapes]:
    """The configuration and the inputs' shapes as a run has them. Images that are not the task's are custom ones."""
    side, shapes = config.parameters.size, plan.shapes
    if config.task != "custom":
        has_own_layout = config.parameters.radius is not None or any(
            each.compartment and each.compartments < each.sources for each in plan.projections
        )
        if [*shapes.values()] == [(side * side,)] and not has_own_layout and config.task != "scenes":
            shapes = dict.fromkeys(shapes, (side, side))
        if [shape[:2] for shape in shapes.values()] == [(side, side)]:
            return config, shapes
    preparations = {name: config.preparations.get(name) or Preparation((), shape) for name, shape in shapes.items()}
    return replace(config, task="custom", preparations=preparations, given=None), shapes


def _at_step(step: int, present: int, state: State, plan: Plan) -> State:
    """The state for a clock that is at `step`."""
    shift, found = (step - present) * float(plan.parameters.dt), dict(state)
    for key, drift in stored_times(plan).drifts.items() if shift else ():
        if key in state and math.isnan(drift):
            raise DendbalError(
                f"{plan.keys.alias(key)} depends on t, and not as a plain time does. Run the model for a whole number "
                "of presentations."
            )
        if key in state:
            found[key] = moved(state[key], drift * shift)
    return found


def _untested(config: Config, shapes: Shapes, state: State, images: int, past: Run | None) -> Run:
    """The run with this state. It keeps the earlier tests of the run that it went on with."""
    circuit, nothing = config.circuit, np.zeros(0, np.int64)
    is_earlier = past.test_positions < images if past else np.zeros(0, bool)
    losses, rates = (past.loss_curves, past.rate_curves) if past else ({}, {})

    def untested(curve: np.ndarray | None) -> np.ndarray:
        return np.append(np.zeros(0) if curve is None else curve[is_earlier], np.nan)

    spikes = {x.name: spikes_of(config, x.name, nothing, nothing, nothing.reshape(0, 2)) for x in circuit.populations}
    width, unknown = sum(map(math.prod, shapes.values())), dict.fromkeys(circuit.decoded_inputs, math.nan)
    return Run(
        config=config,
        image_shape=next(iter(shapes.values())) if len(shapes) == 1 else (width,),
        state=config.state_keys(shapes).for_users(state),
        images=images,
        test_positions=np.append(past.test_positions[is_earlier] if past else nothing, images),
        loss_curves={name: untested(losses.get(name)) for name in circuit.decoded_inputs},
        rate_curves={each.name: untested(rates.get(each.name)) for each in circuit.populations if each.is_spiking},
        mean_pattern_losses=past.mean_pattern_losses if past else dict.fromkeys(circuit.decoded_inputs),
        sample=encoding_of(config, shapes, np.zeros((0, width)), spikes, state, unknown),
        diverged=False,
        seconds=past.seconds if past else 0.0,
        data_source="",
        data_fingerprint="",
        versions=versions(),
        measure_curves={name: untested(curve) for name, curve in past.measure_curves.items()} if past else {},
        has_own_start=True,
    )
