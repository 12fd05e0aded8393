"""All trials side by side in one network. Each has an input, a neuron with one compartment, and inhibitory partners.

Spikes are forced from one table of steps. Each trial has a time of its own, `win_now`, so that it can skip ahead: one
step of Brian2's clock stands for `win_span` of the trial's steps. A stop is a step that may not be skipped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from brian2 import Hz, Network, TimedArray, get_dimensions, second
from brian2.core.variables import VariableView
from brian2.utils.stringtools import word_substitute
from numpy.typing import ArrayLike

from ...circuit.parameters.values import with_unit
from ...circuit.strings.parsed import EVENT_DRIVEN, Line, Strings, join, unit_text
from ...code.passes import write_code
from ...code.stepwise.network_code import (
    STEP_START,
    Destination,
    Event,
    Lifetime,
    NetworkCode,
    Order,
    Phase,
    Reference,
    Via,
)
from ...code.stepwise.phases import ON_PRE
from ...network.brian_objects import assign
from ...network.builder import Builder
from ...plan.parts.kernels import LEARNING
from ...plan.parts.plan import Plan, PlannedPopulation, PlannedProjection
from ...plan.parts.voltage import VOLT
from ...plan.state.start import check_bounds, integrator_at_rest
from ..protocols.compartment import CELLS
from ..protocols.protocol import MAPPING, TRACES, baseline
from ..shortcuts.planning import DU, PlannedTrial, Shortcuts, TrialPlan, TrialPlanner
from . import watching
from .summing import change_of, in_trial_time, line_in_trial_time, summed_variables, summing_rule

SOURCES, PARTNERS, COMPARTMENTS = "sources", "partners", f"{CELLS}_dendrites"
# Which of a protocol's trains each population fires. The autapse is a partner that fires with the neuron.
_TRAINS = {SOURCES: slice(0, 1), CELLS: slice(1, 2), PARTNERS: slice(1, None)}
_NEVER = np.array([2**53])  # It ends each train in the table.

_FORCED_NEURON = {
    "equations": """
        win_place : 1  # Where its next spike stands in the table.
        win_next : 1  # The step of that spike.
        win_speed : 1 (constant)  # dt/tau.
        win_amplitude : 1 (constant)
        win_kept_in_one_step : 1 (constant)
        win_kept : 1
        win_trial : integer (constant)
        """,
    "threshold": "win_next == win_trial_now",
    "reset": "win_place += 1\nwin_next = win_steps_due(win_place*dt)",
}
# Without closed sums, a long step comes only once the traces have decayed. That saves an exponential at every step.
_DECAY_IN_GAP, _DECAY_IN_STEP = "exp(-win_speed*win_trial_span)", "int(win_trial_span <= 1)*win_kept_in_one_step"
# A trial's clock is on its compartment. From the step `win_calm` on, it may skip to the next stop.
_CLOCK = ("win_now", "win_span", "win_stop", "win_stop_place", "win_calm", "win_patience", "win_end")
_CHOOSE_SPAN = "win_span = int(win_now < win_end) + int(win_now >= win_calm)*clip(win_stop - win_now - 1, 0, inf)"
_ADVANCE = """
win_reached = int(win_now == win_stop)*int(win_now < win_end)
win_calm += win_reached*(win_now + 1 + win_patience - win_calm)
win_stop_place += win_reached
win_stop = win_steps_due(win_stop_place*dt)
win_now += win_span
"""
# A compartment looks its voltage up in a table of all samples. It begins anew at each onset.
_VOLTAGE = ("win_onset", "win_next_onset", "win_onset_place", "win_first_sample", "win_last_sample", "win_has_voltage")
_LOOK_UP_VOLTAGE = """
win_begins = int(win_now >= win_next_onset)
win_onset += win_begins*(win_next_onset - win_onset)
win_onset_place += win_begins
win_next_onset = win_steps_due(win_onset_place*dt)
win_given_voltage = win_volts((win_first_sample + clip(win_now - win_onset, 0, win_last_sample))*dt)*volt
"""
_LATE = Event("late")  # A spike is felt by a rule with a pre_delay.
Values = dict[str, ArrayLike]  # By variable.


class Trials:
    """The network of many trials. `plans` give it its shape, and `start` its values.

    `varied` are the constants that have a value for each trial. `room` is the size of the table, if later plans need
    more than these. `recorded` are the parts and names of what is to be monitored.
    """

    def __init__(
        self,
        planner: TrialPlanner,
        plans: Sequence[TrialPlan],
        varied: Sequence[str] = (),
        room: int = 0,
        recorded: Sequence[tuple[str, str]] = (),
    ) -> None:
        self._planner, self._single = planner, planner.single
        self.counts = np.array([len(plan.spikes) - 1 for plan in plans])  # Of each trial's partners.
        numbers = np.arange(len(plans))
        self.trial = {SOURCES: numbers, CELLS: numbers, PARTNERS: np.repeat(numbers, self.counts)}  # Of each unit.
        # These become the compartment's variables, and to a synapse A_post would then be the compartment's A.
        self._renamed = {name: f"win_own_{number}" for number, name in enumerate(["tau", *varied])}
        size = room or len(_timetable(plans)[0])
        self.table = TimedArray(np.zeros(size), dt=self._single.parameters.dt, name="win_steps_due")
        silence = planner.silence

        code = write_code(self._plan_of_all(varied), 0, Destination.PROTOCOL)
        self._write_late_spikes(code)
        if planner.has_neuron:
            self._write_neuron(code)
        self._watched = self._write_checks(code) if planner.is_watched else {}
        for part, name in recorded:
            if part in code.synapses:
                code.synapses[part].make_recordable(name)
        built = Builder(code, None)
        self.objects, self.control = built.objects, built.control
        self.network = Network(*built.objects.values())
        self._keep_time()
        for name, statements in self._watched.items():
            if statements:
                self.objects[name].run_regularly(statements, when="end", name=f"{name}_typical")
        assign(self.control, "du", DU)
        for variable, value in silence.given.items():
            if variable not in silence.weights:  # Each protocol brings those.
                part, name = silence.variables[variable]
                assign(self.objects[part], name, value)

    def _plan_of_all(self, varied: Sequence[str]) -> Plan:
        """The plan of one trial, repeated for all, with forced spikes and with rules that accumulate their changes."""
        single, planner = self._single, self._planner
        forced = self._forced(Strings("", reset=""))
        sources, cells, partners = (
            PlannedPopulation(name, len(units), decay="win_kept", amplitude="win_amplitude", neuron=forced)
            for name, units in self.trial.items()
        )
        cell = single.main_population
        [dendrites] = cell.dendrites.values()
        cells = replace(cells, dendrites={dendrites.kind: replace(dendrites, strings=self._compartment(varied))})
        if planner.has_neuron and cell.neuron:
            of_cell = {
                name: getattr(cell, name)
                for name in ("has_soma", "has_threshold", "refractory", "method", "outputs", "signals")
            }
            cells = replace(cells, neuron=self._forced(cell.neuron), **of_cell)
        projections = []
        all_sums = planner.sums or (None, None)
        for projection, source, sums in zip(single.projections, (sources, partners), all_sums, strict=True):
            rule = summing_rule(projection, planner.evolves(projection), sums, self._renamed)
            pairs = np.arange(source.size), self.trial[source.name]
            projections.append(
                replace(projection, source=source, target=cells, rule=rule, pairs=pairs, pre_delay_steps=0)
            )
        values = {name: value for name, value in single.values.items() if name not in varied}
        volts = np.concatenate([np.zeros(1), *(voltage.volts for voltage in planner.voltages)])
        tables = {"win_steps_due": self.table, "win_volts": TimedArray(volts, single.parameters.dt, name="win_volts")}
        return replace(
            single,
            populations=(sources, cells, partners),
            projections=tuple(projections),
            values=values | {LEARNING: 1, watching.CHECKS: 1, "eta_T": 0 * Hz, "rate": 0 * Hz},
            namespace={**single.namespace, **tables},
        )

    def _compartment(self, varied: Sequence[str]) -> Strings:
        """The dendrite's equations, with the trial's clock and with the constants that differ between trials."""
        dendrite = self._single.projections[0].dendrite
        assert dendrite
        constants = {"tau": second, **{name: self._single.values[name] for name in varied}}
        constants |= dict.fromkeys(["win_depolarisation", *(f"win_speed_{kind}" for kind in TRACES)], 1)
        lines = [*map(line_in_trial_time, dendrite.lines.values()), *map(Line, _CLOCK), Line("win_autapse")]
        lines += map(Line, watching.CLOCK)
        if self._planner.voltages:
            constants |= {f"win_{name}": value for name, value in MAPPING.items()}
            lines += [*map(Line, _VOLTAGE), Line("win_given_voltage", unit=VOLT), Line("win_baseline", unit=VOLT)]
        lines += [
            Line(name, unit=unit_text(get_dimensions(like)), flags=("constant",)) for name, like in constants.items()
        ]
        return Strings(word_substitute("\n".join(map(str, lines)), self._renamed))

    def _forced(self, neuron: Strings) -> Strings:
        """A neuron's own equations and reset, with those that force its spikes."""
        equations = "\n".join(str(line_in_trial_time(line)) for line in neuron.lines.values())
        own = {"equations": equations, "reset": in_trial_time(join(neuron.blocks["reset"])), "threshold": ""}
        texts = {part: f"{word_substitute(own[part], self._renamed)}\n{text}" for part, text in _FORCED_NEURON.items()}
        return Strings(**texts, step=f"win_kept = {_DECAY_IN_GAP if self._planner.sums else _DECAY_IN_STEP}")

    def _write_neuron(self, code: NetworkCode) -> None:
        """Let the neuron read its trial's values."""
        cells, partners = code.groups[CELLS], code.groups[PARTNERS]
        for name in ("win_now", "win_span", *watching.CLOCK, *self._renamed.values()):
            cells.references[name] = Reference(COMPARTMENTS, name, Via.SAME_INDEX)
        if not self._single.main_population.is_exponential:  # The reset changes the trace, which the autapse sends.
            partners.declare("win_is_neuron", Lifetime.PERSISTENT)
            partners.add(Phase("copy", STEP_START, Order.COPY), "z += win_is_neuron*(win_neurons_trace - z)")

    def _write_checks(self, code: NetworkCode) -> dict[str, str]:
        """Let each part that has variables watch them. Returns its statements that note the typical block."""
        planner, watched = self._planner, {}
        projections = {each.name: each for each in self._single.projections}
        for name, strings in planner.silence.parts.items():
            if name == CELLS and not planner.has_neuron:
                continue
            part, projection = code.synapses.get(name) or code.groups[name], projections.get(name)
            changing = {*strings.derivatives, *strings.written} & {*strings.variables}
            if not changing:
                continue
            weight = projection.weight if projection else ""
            state = {x: strings.lines[x] for x in sorted(changing - {weight})}
            changes = {change_of(x): strings.lines[x] for x in summed_variables(projection)} if projection else {}
            # A closed sum is exact. Otherwise, Brian2 makes up for a silence only in event-driven variables.
            moving = {x: line for x, line in state.items() if x in strings.derivatives and not planner.sums}
            moving = {x: line for x, line in moving.items() if EVENT_DRIVEN not in line.flags}
            if projection and (projection.is_constrained or not planner.sums):
                moving[change_of(weight)] = strings.lines[weight]
            watching.watch(part, state, moving)
            watched[name] = watching.note_typical(part, changes)
        return watched

    def _write_late_spikes(self, code: NetworkCode) -> None:
        """Let each source of a rule with a pre_delay go through its spikes a second time, that much later."""
        for projection in self._single.projections:
            if projection.pre_delay_steps:
                synapses = code.synapses[projection.name]
                group = code.groups[synapses.source]
                group.declare("win_late_place", Lifetime.PERSISTENT)
                due = f"win_steps_due(win_late_place*dt) + {projection.pre_delay_steps} == win_trial_now"
                group.events[_LATE.name] = Event(_LATE.name, due)
                group.add(Phase("late", "resets", 0, _LATE), "win_late_place += 1")
                late = replace(ON_PRE, event=_LATE)
                synapses.statements = [(late if x == ON_PRE else x, text, why) for x, text, why in synapses.statements]

    def _keep_time(self) -> None:
        """Advance each trial's clock, and let its neurons and synapses follow it."""
        compartments = self.objects[COMPARTMENTS]
        choose = _CHOOSE_SPAN + (watching.NOTE_TYPICAL if self._watched else "")
        compartments.run_regularly(choose, when=STEP_START, order=0, name="win_choose_span")
        if self._planner.voltages:
            compartments.run_regularly(_LOOK_UP_VOLTAGE, when=STEP_START, order=1, name="win_look_up_voltage")
        compartments.run_regularly(_ADVANCE, when="after_end", name="win_advance")
        for name, trial in self.trial.items():
            assign(self.objects[name], "win_trial", trial)
            for key in ("now", "span"):
                self.objects[name].variables.add_reference(f"win_trial_{key}", compartments, f"win_{key}", "win_trial")
        self.objects[PARTNERS].variables.add_reference("win_neurons_trace", self.objects[CELLS], "z", "win_trial")
        for projection in self._single.projections:
            synapses = self.objects[projection.name]
            if synapses.event_driven is not None:  # Brian2 decays these variables by t - lastupdate.
                synapses.run_regularly("lastupdate -= (win_span - 1)*dt", when="end", name=f"{synapses.name}_skip")
        if self._planner.has_neuron and self._single.main_population.refractory:
            self.objects[CELLS].run_regularly("lastspike -= (win_span - 1)*dt", when="end", name="win_cells_skip")

    def start(
        self, trials: Sequence[PlannedTrial], constants: Mapping[str, np.ndarray]
    ) -> dict[VariableView | TimedArray, np.ndarray]:
        """The values that make the network run these trials with these constants, as Brian2's `run_args` takes them."""
        plans = [trial.plan for trial in trials]
        table, places = _timetable(plans)
        self._left_out = np.array([plan.left_out for plan in plans])
        found = {COMPARTMENTS: self._compartment_values(plans, constants, table, places)}
        found |= {name: self._neuron_values(plans, name, table, places) for name in _TRAINS}
        found |= self._synapse_values(plans, constants)
        unit_trials = {x.name: self._trial_of(x) for x in self._single.projections}
        for part, name in {key for starts in {id(x.starts): x.starts for x in trials}.values() for key in starts}:
            starts = np.array([trial.starts.get((part, name), 0.0) for trial in trials])
            found[part].setdefault(name, starts[unit_trials[part]] if part in unit_trials else starts)
        arguments = {self.table: np.pad(table, (0, len(self.table.values) - len(table))).astype(float)}
        for owner, values in found.items():
            for name, value in values.items():
                view = self.objects[owner].variables[name].get_addressable_value_with_unit(name, self.objects[owner])
                arguments[view] = with_unit(np.array(value, dtype=float), get_dimensions(view))
        return arguments

    def _compartment_values(
        self,
        plans: Sequence[TrialPlan],
        constants: Mapping[str, np.ndarray],
        table: np.ndarray,
        places: list[list[int]],
    ) -> Values:
        """Each trial's clock and constants."""
        dt = float(self._single.parameters.dt)
        first_stops = np.array([of_trial[-1] for of_trial in places])
        values: Values = {
            "win_now": [plan.first for plan in plans],
            "win_end": [plan.stops[-1] for plan in plans],
            "win_patience": [plan.patience for plan in plans],
            "win_calm": [plan.first + plan.patience for plan in plans],
            "win_stop_place": first_stops,
            "win_stop": table[first_stops],
            "win_depolarisation": [plan.protocol.depolarisation for plan in plans],
        }
        if self._watched:
            typical = np.array([plan.typical if plan.left_out else [_NEVER[0]] * 2 for plan in plans]).T
            values |= {"win_typical_from": typical[0], "win_typical_to": typical[1], "win_left_out": self._left_out}
        if self._planner.voltages:
            values |= self._voltage_values(plans, table, places)
        values |= {f"win_speed_{kind}": [dt / plan.timeline.taus[kind] for plan in plans] for kind in TRACES}
        values |= {self._renamed[name]: of_trials for name, of_trials in constants.items()}
        values[self._renamed["tau"]] = [float(plan.protocol.tau) for plan in plans]
        return values

    def _voltage_values(self, plans: Sequence[TrialPlan], table: np.ndarray, places: list[list[int]]) -> Values:
        """Where each trial's voltage and its onsets stand in their tables, and how it maps onto u and z_j."""
        voltages = self._planner.voltages
        first_samples = dict(zip(voltages, np.cumsum([1, *(len(each.volts) for each in voltages)]), strict=False))
        onsets = np.array([of_trial[-2] for of_trial in places])
        values: Values = {f"win_{name}": [float(getattr(plan.protocol, name)) for plan in plans] for name in MAPPING}
        return values | {
            "win_baseline": [baseline(plan.protocol) for plan in plans],
            "win_onset": table[onsets],
            "win_next_onset": table[onsets],
            "win_onset_place": onsets,
            "win_first_sample": [first_samples[x.timeline.voltage] if x.timeline.voltage else 0 for x in plans],
            "win_last_sample": [plan.timeline.trace_steps for plan in plans],
            "win_has_voltage": [bool(plan.timeline.voltage) for plan in plans],
        }

    def _neuron_values(
        self, plans: Sequence[TrialPlan], name: str, table: np.ndarray, places: list[list[int]]
    ) -> Values:
        """Each unit's first spike, time constant and amplitude, for one of the three populations."""
        dt, timelines, trains = float(self._single.parameters.dt), [plan.timeline for plan in plans], _TRAINS[name]
        first_spikes = np.array([place for of_trial in places for place in of_trial[:-2][trains]])
        speeds = np.array([dt / timeline.taus[kind] for timeline in timelines for kind in timeline.kinds[trains]])
        values: Values = {
            "win_place": first_spikes,
            "win_late_place": first_spikes,
            "win_next": table[first_spikes],
            "win_speed": speeds,
            "win_kept_in_one_step": np.exp(-speeds),
            "win_amplitude": [amplitude for timeline in timelines for amplitude in timeline.amplitudes[trains]],
            "win_is_neuron": np.diff(self.trial[name], prepend=-1),
        }
        return {key: value for key, value in values.items() if key in self.objects[name].variables}

    def _synapse_values(self, plans: Sequence[TrialPlan], constants: Mapping[str, np.ndarray]) -> dict[str, Values]:
        """The values of both projections. It also notes where their weights start, and which of them evolve."""
        timelines = [plan.timeline for plan in plans]
        # Each inhibitory synapse with its trial, and what `evolve` calls it. The first of a trial is the autapse.
        inhibitory = [(x, "W" if place else "autapse") for x in plans for place in range(len(x.timeline.weights))]
        self._starts = {
            "F": np.array([plan.protocol.F for plan in plans]),
            "W": np.array([weight for timeline in timelines for weight in timeline.weights]),
        }
        self._free = {
            "F": ["F" in plan.evolving for plan in plans],
            "W": [name in plan.evolving for plan, name in inhibitory],
        }
        found: dict[str, Values] = {}
        for projection in self._single.projections:
            weight, trial = projection.weight, self._trial_of(projection)
            check_bounds(projection, self._starts[weight])
            varied = {name: of_trials[trial] for name, of_trials in constants.items()}
            with_varied = replace(self._single, values={**self._single.values, **varied})
            found[projection.name] = {weight: self._starts[weight], "win_free": self._free[weight]}
            found[projection.name].update(integrator_at_rest(with_varied, projection, self._starts[weight]))
            if weight == "W":
                found[projection.name]["win_is_autapse"] = [name == "autapse" for _, name in inhibitory]
        return found

    def _trial_of(self, projection: PlannedProjection) -> np.ndarray:
        """The trial of each synapse."""
        return self.trial[SOURCES if projection.weight == "F" else PARTNERS]

    def allowed_shortcuts(self) -> list[Shortcuts]:
        """For each trial, the shortcuts that its state has not spoken against."""
        moved, differed = np.zeros((2, len(self.counts)), bool)
        trial_of = {each.name: self._trial_of(each) for each in self._single.projections}
        for name in self._watched:
            trial = trial_of.get(name, self.trial[CELLS])
            moved[trial[self.objects[name].state(watching.moved(name))[:] > 0]] = not self._planner.sums
            differed[trial[self.objects[name].state(watching.differed(name))[:] > 0]] = True
        for projection in self._single.projections:
            if projection.is_constrained and projection.name in self._watched:
                differed[trial_of[projection.name][self._may_meet_bounds(projection)]] = True
        return [Shortcuts(not x, not y) for x, y in zip(moved.tolist(), differed.tolist(), strict=True)]

    def _may_meet_bounds(self, projection: PlannedProjection) -> np.ndarray:
        """For each synapse, whether its weight evolves, and may have met a bound in the blocks that were left out."""
        weight, (low, high) = projection.weight, projection.bounds_as_numbers
        reach = self.objects[projection.name].state(watching.travelled(projection.name, change_of(weight)))[:]
        start, added = self._starts[weight], np.asarray(self._in_left_out(projection, weight))
        is_inside = (low <= start - reach + np.minimum(added, 0)) & (start + reach + np.maximum(added, 0) <= high)
        return ~is_inside & self._free[weight] & (self._left_out[self._trial_of(projection)] > 0)

    def _in_left_out(self, projection: PlannedProjection, variable: str) -> np.ndarray | int:
        """A variable's change in the blocks that were left out."""
        if projection.name not in self._watched:
            return 0
        typical = self.objects[projection.name].state(watching.in_typical_block(change_of(variable)))[:]
        return typical * self._left_out[self._trial_of(projection)]

    def changes(self) -> dict[str, np.ndarray]:
        """Each trial's change of the F rule's variables, of the autapse, and of W by partner (NaN: no such partner)."""
        excitatory, inhibitory = map(self._changes, self._single.projections)
        by_partner = np.full((len(self.counts), self.counts.max()), np.nan)
        by_partner[np.arange(self.counts.max()) < self.counts[:, None]] = inhibitory["W"]
        self.are_finite = all(np.isfinite(np.asarray(each)).all() for each in (*excitatory.values(), inhibitory["W"]))
        return excitatory | {"autapse": by_partner[:, 0], "W": by_partner[:, 1:]}

    def _changes(self, projection: PlannedProjection) -> dict[str, np.ndarray]:
        synapses, names = self.objects[projection.name], summed_variables(projection)
        changes = {name: synapses.state(change_of(name))[:] + self._in_left_out(projection, name) for name in names}
        if projection.is_constrained:
            weight = projection.weight
            start = self._starts[weight]
            if_held = np.clip(start + changes[weight], *projection.bounds_as_numbers)
            is_whole = self._free[weight] & (self._left_out[self._trial_of(projection)] == 0)
            changes[weight] = np.where(is_whole, synapses.state(weight)[:], if_held) - start
        return changes


def _timetable(plans: Sequence[TrialPlan]) -> tuple[np.ndarray, list[list[int]]]:
    """All trains, onsets and stops in one table, each with an end mark, and for each plan where its own begin."""
    pieces, size = [], 0
    places: dict[int, list[int]] = {}
    for plan in plans:
        if id(plan) in places:  # Trials may share a plan.
            continue
        places[id(plan)] = []
        for steps in (*plan.spikes, plan.onsets, plan.stops):
            places[id(plan)].append(size)
            pieces += [steps, _NEVER]
            size += len(steps) + 1
    return np.concatenate(pieces), [places[id(plan)] for plan in plans]
