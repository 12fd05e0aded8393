"""The control group: the step count, and the values that every string can read and a script can set."""

import numpy as np
from brian2 import Clock, Group, get_dimensions

from ..code.stepwise.network_code import STEP_START, Column
from ..code.windowed.phases import WINDOW_OPENS, Opening
from ..definition.neurons import ANNEALING
from ..plan.form.counters import ACTIVITY, SLOWED_WINDOWS
from ..plan.parts.kernels import (
    CLOCK_OFFSET,
    FIRST_IMAGE,
    FIRST_SAMPLE,
    LAST_IMAGE,
    LEARNING,
    SAMPLE_EVERY,
    STEP_IN_IMAGE,
    TABLE,
)
from ..plan.parts.plan import Plan, Value
from ..support.errors import DendbalError
from .brian_objects import PackageGroup

IMAGES_BEFORE = "win_images_before"  # Those that a trained network has seen. Schedules go on from there.
# Whole numbers, since % is inexact for floats.
_COUNTS = ("image_number", FIRST_IMAGE, "win_image_row", STEP_IN_IMAGE, CLOCK_OFFSET)


def control_values(plan: Plan) -> dict[str, Value]:
    """All that can change without new code being generated, with its value."""
    values: dict[str, Value] = {IMAGES_BEFORE: 0, LAST_IMAGE: 1e300, **plan.values}
    if plan.apparatus.probes:
        values |= {FIRST_SAMPLE: 0, SAMPLE_EVERY: 1}
    for name, factors in plan.schedules.items():
        for index, (image, factor) in enumerate(factors.items()):
            values[f"win_from_{index}_{name}"] = image
            values[f"win_factor_{index}_{name}"] = factor
    return values


def make_control(
    plan: Plan, table: dict[str, Column], clock: Clock, namespace: dict[str, object], name: str
) -> PackageGroup:
    """Create the group. Without a table there are no images, and it neither counts steps nor anneals."""
    lookups = {column: f"{TABLE}({STEP_IN_IMAGE}*dt, {index})" for index, column in enumerate(table)}
    stored = {column: lookup for column, lookup in lookups.items() if table[column].is_read_every_step}
    variables = ["du", ACTIVITY, SLOWED_WINDOWS, "win_started", "win_scheduled_image", *stored]
    equations = [f"{variable} : 1 (shared)" for variable in variables]
    equations += [f"{count} : integer (shared)" for count in _COUNTS]
    equations += [f"{column} = {lookup} : 1 (shared)" for column, lookup in lookups.items() if column not in stored]
    dtypes = dict.fromkeys(_COUNTS, np.int64)
    control = PackageGroup(1, "\n".join(equations), dtype=dtypes, clock=clock, namespace=namespace, name=name)
    _add_values(control, plan)
    if table:
        control.run_regularly(_counting(plan, stored), when=STEP_START, order=Opening.COUNT, name=f"{name}_count")
        control.run_regularly(f"du -= {LEARNING}*{ANNEALING}", when="end", name=f"{name}_anneal")
    return control


def _counting(plan: Plan, stored: dict[str, str]) -> str:
    """The statements that find the image and the step within it. Counting steps is exact, unlike dividing times."""
    steps = plan.parameters.presentation_steps
    statements = [
        f"image_number = (t_in_timesteps - {CLOCK_OFFSET}) // {steps}",
        f"win_image_row = image_number - {FIRST_IMAGE}",
        f"{STEP_IN_IMAGE} = (t_in_timesteps - {CLOCK_OFFSET}) % {steps}",
        *(f"{column} = {lookup}" for column, lookup in stored.items()),
        # A model may join a network that has already run, so its first step opens a window too.
        f"{WINDOW_OPENS} += 1 - win_started",
        "win_started = 1",
    ]
    if plan.schedules:
        statements.append(f"win_scheduled_image = clip(image_number + {IMAGES_BEFORE}, 0, {LAST_IMAGE})")
    return "\n".join(statements)


def _add_values(control: PackageGroup, plan: Plan) -> None:
    """Add a variable for each value, and a subexpression for each value times its schedule."""
    values = control_values(plan)
    for name, value in values.items():
        dtype = bool if isinstance(value, bool | np.bool_) else np.float64
        control.variables.add_array(name, 1, get_dimensions(value), dtype(value), dtype, scalar=True, index="0")
    for name, factors in plan.schedules.items():
        reached = [f"int(win_scheduled_image >= win_from_{index}_{name})" for index in range(len(factors))] + ["0"]
        pieces = [
            f"win_factor_{index}_{name}*({reached[index]} - {reached[index + 1]})" for index in range(len(factors))
        ]
        scheduled, dimensions = f"{name}*({' + '.join(pieces)})", get_dimensions(values[name])
        control.variables.add_subexpression(f"win_scheduled_{name}", scheduled, dimensions, scalar=True, index="0")


def share_control(control: PackageGroup, plan: Plan, group: Group, only_generated: bool) -> None:
    """Let a group's strings read the control variables, with their schedules applied.

    The copy of a user's group gets only the generated ones, so that they hide none of that group's own constants.
    """
    for name in [*control.equations.names, *control_values(plan)]:
        if only_generated and not name.startswith("win_"):
            continue
        if name in group.variables:
            raise DendbalError(f"Scheme '{plan.name}' cannot define '{name}': Brian2 has taken that name.")
        group.variables.add_reference(name, control, f"win_scheduled_{name}" if name in plan.schedules else name)
