"""The control group: the step count, the window's tables, and the values that every string can read."""

from typing import Any

import numpy as np
from brian2 import Clock, Hz, get_dimensions

from ..errors import DendbalError
from .brian_objects import Units
from .plan import Plan
from .sheets import Sheet, Stage

_COUNTERS = ("image_number", "win_first_image", "win_phase")  # Whole numbers, since % is inexact for floats.


def control_values(plan: Plan) -> dict[str, Any]:
    """All that can change without new code being generated. A test stops the schedules at `win_last_image`."""
    values = {"win_images_before": 0, "win_last_image": 1e300, **plan.values}
    for name, factors in plan.schedules.items():
        for index, (image, factor) in enumerate(factors.items()):
            values |= {f"win_from_{index}_{name}": image, f"win_factor_{index}_{name}": factor}
    return {name: float(x) * Hz if name.startswith("win_speed_") else x for name, x in values.items()}


def make_control(plan: Plan, columns: list[str], clock: Clock, namespace: dict[str, Any], name: str) -> Units:
    """`columns` are those of the TimedArray `win_table`, which has a row for each step of a presentation."""
    sheet, values = Sheet(), control_values(plan)
    sheet.declare("du", "win_activity", "win_limited", "win_started", "win_scheduled_image")
    # Counting steps is exact where dividing times is not.
    count = ["image_number = t_in_timesteps // win_steps", "win_phase = t_in_timesteps % win_steps"]
    if plan.schedules:
        count.append("win_scheduled_image = clip(image_number + win_images_before, 0, win_last_image)")
    for index, column in enumerate(columns):
        sheet.define(column, code := f"win_table(win_phase*dt, {index})")
        if not column.startswith(("win_sum", "win_rest", "win_jump")):  # Read at every step, also by a user's objects.
            sheet.declare(column)
            count.append(f"{column} = {code}")
    # A model may join a network that has already run, so its first step opens a window too.
    count += ["win_opens += 1 - win_started", "win_started = 1"]
    lines = [f"{line} (shared)" for line in sheet.lines.values()] + [f"{x} : integer (shared)" for x in _COUNTERS]
    wide = dict.fromkeys(_COUNTERS, np.int64)
    control = Units(1, "\n".join(lines), dtype=wide, clock=clock, namespace=namespace, name=name)
    for key, value in values.items():
        dtype = bool if isinstance(value, bool | np.bool_) else np.float64
        control.variables.add_array(key, 1, get_dimensions(value), dtype(value), dtype, scalar=True, index="0")
    for key, factors in plan.schedules.items():
        reached = [f"int(win_scheduled_image >= win_from_{index}_{key})" for index in range(len(factors))] + ["0"]
        factor = " + ".join(f"win_factor_{n}_{key}*({reached[n]} - {reached[n + 1]})" for n in range(len(factors)))
        dimensions = get_dimensions(values[key])
        control.variables.add_subexpression(
            f"win_scheduled_{key}", f"{key}*({factor})", dimensions, scalar=True, index="0"
        )
    if columns:
        control.run_regularly("\n".join(count), when="before_start", order=Stage.COUNT, name=f"{name}_count")
        control.run_regularly("du -= learning*eta_du*dt*(du - du_final)", when="end", name=f"{name}_anneal")
    return control


def share_control(control: Units, plan: Plan, group: Any) -> None:
    """Let a group's strings read the control variables, with their schedules applied."""
    for name in [*control.equations.names, *control_values(plan)]:
        if name in group.variables:
            raise DendbalError(f"Scheme '{plan.name}' cannot define '{name}': Brian2 has taken that name.")
        scheduled = f"win_scheduled_{name}"
        group.variables.add_reference(name, control, scheduled if name in plan.schedules else name)
