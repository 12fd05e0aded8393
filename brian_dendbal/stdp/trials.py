"""All trials as one circuit with forced spikes: for each an input, a neuron with one compartment, and partners.

Each trial has a time of its own, `win_now`. A step of Brian2's clock stands for `win_span` of the trial's steps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Network, TimedArray, get_dimensions
from brian2.utils.stringtools import word_substitute

from ..description.strings import EVENT_DRIVEN, Line, Statement, Strings, join, new_value
from ..description.values import with_unit
from ..network.brian_objects import assign
from ..network.builder import Builder
from ..network.plan import PlannedPopulation, PlannedProjection
from ..network.start import check_bounds, followed, start_array
from ..network.state import state_variables
from .planning import DU, TrialPlan, TrialPlanner
from .protocol import TRACES

# The autapse is a partner that fires with the neuron.
_TRAINS = {"sources": slice(0, 1), "cells": slice(1, 2), "partners": slice(1, None)}
_FORCED = dict(
    equations="win_place : 1\nwin_next : 1\nwin_speed : 1 (constant)\nwin_trial : integer (constant)",
    threshold="win_next == win_trial_now",
    reset="win_place += 1\nwin_next = win_steps_due(win_place*dt)",
    step="win_kept = exp(-win_speed*win_trial_span)",
)
_TIME = ("win_now", "win_span", "win_stop", "win_stop_place", "win_calm", "win_patience", "win_end", "win_autapse")
_CHOOSE_SPAN = "win_span = int(win_now < win_end) + int(win_now >= win_calm)*clip(win_stop - win_now - 1, 0, inf)"
_ADVANCE = """
win_reached = int(win_now == win_stop)*int(win_now < win_end)
win_calm += win_reached*(win_now + 1 + win_patience - win_calm)
win_stop_place += win_reached
win_stop = win_steps_due(win_stop_place*dt)
win_now += win_span
"""
_NEVER = np.array([2**53])


class Trials:
    """Each variable X of a rule has a `win_X_change`, which sums its changes even while X is held.

    `plans` give the network its shape, and `start` its values. `varied` are constants with a value for each trial.
    """

    def __init__(
        self, planner: TrialPlanner, plans: Sequence[TrialPlan], varied: Sequence[str] = (), room: int = 0
    ) -> None:
        self._single = single = planner.single
        self.counts = np.array([len(plan.spikes) - 1 for plan in plans])
        own = np.arange(len(plans))
        self.trial = {"sources": own, "cells": own, "partners": np.repeat(own, self.counts)}
        inputs, cells, partners = (
            PlannedPopulation(name, len(x), np.ones(len(x)), np.ones(len(x)), Strings(**_FORCED))
            for name, x in self.trial.items()
        )
        units = {"tau": single.parameters.dt, **{name: single.values[name] for name in varied}}
        units |= dict.fromkeys(["win_depolarisation", *(f"win_speed_{kind}" for kind in TRACES)], 1)
        dendrite = single.populations[0].dendrite
        assert dendrite
        # These become the compartment's variables, and to a synapse A_post would then be the compartment's A.
        self._renamed = {name: f"win_own_{number}" for number, name in enumerate(["tau", *varied])}
        lines = [*map(_timed_line, dendrite.lines.values()), *map(Line, _TIME)]
        equations = word_substitute("\n".join(map(str, lines)), self._renamed)
        local = {self._renamed.get(x, x): with_unit(np.ones(len(plans)), unit) for x, unit in units.items()}
        cells = replace(cells, dendrite=Strings(equations), compartments=1, local=local)
        projections = []
        for projection, source, sums in zip(
            single.projections, (inputs, partners), planner.sums or (None, None), strict=True
        ):
            rule = _summing(projection, planner.evolves(projection), sums, self._renamed)
            pairs = np.arange(source.size), self.trial[source.name]
            projections.append(replace(projection, source=source, target=cells, rule=rule, pairs=pairs))
        size = room or sum(len(steps) + 1 for plan in plans for steps in (*plan.spikes, plan.stops))
        self.table = TimedArray(np.zeros(size), dt=single.parameters.dt, name="win_steps_due")
        plan = replace(
            single,
            populations=(inputs, cells, partners),
            projections=tuple(projections),
            values={name: x for name, x in single.values.items() if name not in varied} | {"learning": 1},
            namespace={**single.namespace, "win_steps_due": self.table},
        )
        built = Builder(plan, None)
        self.objects, self.control, self.network = built.objects, built.control, Network(*built.objects.values())
        self._keep_time()
        assign(built.control, "du", DU)
        for slot in state_variables(plan).values():
            if slot.variable in single.initial and not slot.is_weight:
                start = start_array(slot.variable, replace(slot, shape=()), single.initial[slot.variable])
                assign(self.objects[slot.owner], slot.variable, start[()])

    def _keep_time(self) -> None:
        dendrites = self.objects["cells_dendrites"]
        dendrites.run_regularly(_CHOOSE_SPAN, when="before_start", order=0, name="win_choose_span")
        dendrites.run_regularly(_ADVANCE, when="after_end", name="win_advance")
        for name, trial in self.trial.items():
            assign(self.objects[name], "win_trial", trial)
            for key in ("now", "span"):
                self.objects[name].variables.add_reference(f"win_trial_{key}", dendrites, f"win_{key}", "win_trial")
        for synapses in (self.objects[projection.name] for projection in self._single.projections):
            if synapses.event_driven is not None:  # Brian2 decays them by t - lastupdate.
                synapses.run_regularly("lastupdate -= (win_span - 1)*dt", when="end", name=f"{synapses.name}_skip")

    def start(self, plans: Sequence[TrialPlan], constants: Mapping[str, np.ndarray]) -> dict[Any, np.ndarray]:
        """The values that make the network run these plans, as `run_args` takes them."""
        timelines, dt = [plan.timeline for plan in plans], float(self._single.parameters.dt)
        table, places = _timetable(plans)
        first, patience = np.array([(plan.first, plan.patience) for plan in plans]).T
        speeds = {kind: dt / np.array([timeline.taus[kind] for timeline in timelines]) for kind in TRACES}
        stop, taus = np.array([x[-1] for x in places]), [float(plan.protocol.tau) for plan in plans]
        found: dict[str, dict[str, Any]] = {
            "cells_dendrites": {
                **dict(win_now=first, win_patience=patience, win_calm=first + patience, win_stop_place=stop),
                **dict(win_stop=table[stop], win_end=[plan.stops[-1] for plan in plans]),
                **{f"win_speed_{kind}": x for kind, x in speeds.items()},
                **{self._renamed[name]: x for name, x in {**constants, "tau": taus}.items()},
                "win_depolarisation": [plan.protocol.depolarisation for plan in plans],
            }
        }
        for name, part in _TRAINS.items():
            place = np.array([x for trial in places for x in trial[:-1][part]])
            found[name] = dict(
                win_place=place,
                win_next=table[place],
                win_speed=[dt / x.taus[kind] for x in timelines for kind in x.kinds[part]],
                win_amplitude=[amplitude for x in timelines for amplitude in x.amplitudes[part]],
            )
        names = [name for x in timelines for name in ("autapse", *["W"] * (len(x.weights) - 1))]
        self._starts = {"F": [plan.protocol.F for plan in plans], "W": [w for x in timelines for w in x.weights]}
        self._free = {
            "F": ["F" in x.evolving for x in timelines],
            "W": [name in timelines[n].evolving for name, n in zip(names, self.trial["partners"], strict=True)],
        }
        self._factor = np.array([plan.factor for plan in plans])
        for projection in self._single.projections:
            start, trial = np.array(self._starts[projection.weight]), self._trial_of(projection)
            check_bounds(projection, start)
            known = replace(self._single, values={**self._single.values, **{x: y[trial] for x, y in constants.items()}})
            found[projection.name] = {
                projection.weight: start,
                "win_free": self._free[projection.weight],
                **followed(known, projection, start),
            }
        found[self._single.projections[1].name]["win_is_autapse"] = [name == "autapse" for name in names]
        arguments = {self.table: np.pad(table, (0, len(self.table.values) - len(table))).astype(float)}
        for owner, values in found.items():
            for name, value in values.items():
                view = self.objects[owner].variables[name].get_addressable_value_with_unit(name, self.objects[owner])
                arguments[view] = with_unit(np.array(value, dtype=float), get_dimensions(view))
        return arguments

    def _trial_of(self, projection: PlannedProjection) -> np.ndarray:
        return self.trial["sources" if projection.weight == "F" else "partners"]

    def changes(self) -> dict[str, np.ndarray]:
        """Of the rule for F by variable, then of the autapse, and of W by partner with NaN where there is none."""
        found, inhibitory = map(self._changes, self._single.projections)
        padded = np.full((len(self.counts), self.counts.max()), np.nan)
        padded[np.arange(self.counts.max()) < self.counts[:, None]] = inhibitory["W"]
        self.are_finite = all(np.isfinite(np.asarray(x)).all() for x in (*found.values(), inhibitory["W"]))
        return found | {"autapse": padded[:, 0], "W": padded[:, 1:]}

    def _changes(self, projection: PlannedProjection) -> dict[str, np.ndarray]:
        synapses, factor = self.objects[projection.name], self._factor[self._trial_of(projection)]
        changes = {name: synapses.state(f"win_{name}_change")[:] * factor for name in _summed(projection)}
        if projection.bounds != (None, None):
            start = self._starts[projection.weight]
            held = np.clip(start + changes[projection.weight], *projection.bounds)
            changes[projection.weight] = (
                np.where(self._free[projection.weight], synapses.state(projection.weight)[:], held) - start
            )
        return changes


def _timetable(plans: Sequence[TrialPlan]) -> tuple[np.ndarray, list[list[int]]]:
    """All trains and stops, each with an end mark, and for each plan where its own begin."""
    pieces, places, size = [], dict[int, list[int]](), 0
    for key, plan in {id(plan): plan for plan in plans}.items():
        for steps in (*plan.spikes, plan.stops):
            places.setdefault(key, []).append(size)
            pieces += [steps, _NEVER]
            size += len(steps) + 1
    return np.concatenate(pieces), [places[id(plan)] for plan in plans]


def _summed(projection: PlannedProjection) -> list[str]:
    rule = projection.rule
    changing = {projection.weight, *rule.derivatives, *rule.written} - {*rule.flagged(EVENT_DRIVEN)}
    return [name for name in rule.variables if name in changing and rule.lines[name].unit != "boolean"]


def _timed(code: str) -> str:
    """`t` is each protocol's own time."""
    shifted = word_substitute(code, {"t_in_timesteps": "int(win_now)", "t": "(win_now*dt)"})
    return word_substitute(shifted, {"lastupdate": "(lastupdate + (win_now - t_in_timesteps)*dt)"})


def _timed_line(line: Line) -> Line:
    flags = tuple(flag for flag in line.flags if flag != "shared" or not line.code)
    return replace(line, code=_timed(line.code), flags=flags)


def _summing(
    projection: PlannedProjection, evolves: bool, sums: Mapping[str, str] | None, renamed: Mapping[str, str]
) -> Strings:
    """Without `sums`, a long step comes only when all is at rest."""
    rule, summed = projection.rule, _summed(projection)
    lines = {name: _timed_line(line) for name, line in rule.lines.items()}
    for name in summed:
        line = lines[name]
        if name in rule.derivatives:  # A named noise is the same in both equations.
            code = sums[name] if sums else word_substitute(f"int(win_span > 0)*({line.code})", {"xi": "xi_unnamed"})
            lines[name] = line = replace(line, code=code)
            if name == projection.weight:
                lines[name] = replace(line, code=f"win_free*{code}") if evolves else Line(name)
        lines[f"win_{name}_change"] = replace(line, name=f"win_{name}_change")
    blocks = {}
    for slot, block in rule.blocks.items():
        statements: list[Statement] = []
        for name, operator, code in ((name, operator, _timed(code)) for name, operator, code in block):
            if name in summed:
                step = {"+=": code, "-=": f"-({code})"}.get(operator, f"{new_value((name, operator, code))} - {name}")
                statements += [(f"win_step_{len(statements)}", "=", step)]
                code, operator = statements[-1][0], "+="
                statements += [(f"win_{name}_change", operator, code)]
                code = f"win_free*{code}" if name == projection.weight else code
            statements.append((name, operator, code))
        blocks[slot] = join(statements)
    own = ["win_free : 1"]
    if projection.weight == "W":  # Its trace decays with the neuron's, and not with the other partners'.
        own += ["win_is_autapse : 1", "win_autapse_post = win_is_autapse*W*z_k : 1 (summed)"]
    texts = dict(equations="\n".join([*map(str, lines.values()), *own]), **blocks)
    return Strings(**{part: word_substitute(text, renamed) for part, text in texts.items()})
