"""All trials side by side in one network. Each has an input, a neuron with one compartment, and inhibitory partners.

Spikes are forced from one table of steps. Each trial has a time of its own, `win_now`, so that it can skip ahead: one
step of Brian2's clock stands for `win_span` of the trial's steps. A stop is a step that may not be skipped.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from brian2 import Network, TimedArray, get_dimensions, second
from brian2.core.variables import VariableView
from brian2.utils.stringtools import word_substitute
from numpy.typing import ArrayLike

from ..description.sparse import values_of
from ..description.strings import Line, Strings, unit_text
from ..description.values import with_unit
from ..network.brian_objects import assign
from ..network.builder import Builder
from ..network.code import STEP_START
from ..network.generate import write_code
from ..network.kernels import LEARNING
from ..network.plan import Plan, PlannedPopulation, PlannedProjection
from ..network.start import check_bounds, integrator_at_rest, start_array
from ..network.state import state_variables
from .planning import DU, TrialPlan, TrialPlanner
from .probed import CELLS
from .protocol import TRACES
from .summing import change_of, line_in_trial_time, summed_variables, summing_rule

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
        win_kept : 1
        win_trial : integer (constant)
        """,
    "threshold": "win_next == win_trial_now",
    "reset": "win_place += 1\nwin_next = win_steps_due(win_place*dt)",
    "step": "win_kept = exp(-win_speed*win_trial_span)",
}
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
Values = dict[str, ArrayLike]  # By variable.


class Trials:
    """The network of many trials. `plans` give it its shape, and `start` its values.

    `varied` are the constants that have a value for each trial. `room` is the size of the table, if later plans need
    more than these.
    """

    def __init__(
        self, planner: TrialPlanner, plans: Sequence[TrialPlan], varied: Sequence[str] = (), room: int = 0
    ) -> None:
        self._single = planner.single
        self.counts = np.array([len(plan.spikes) - 1 for plan in plans])  # Of each trial's partners.
        numbers = np.arange(len(plans))
        self.trial = {SOURCES: numbers, CELLS: numbers, PARTNERS: np.repeat(numbers, self.counts)}  # Of each unit.
        # These become the compartment's variables, and to a synapse A_post would then be the compartment's A.
        self._renamed = {name: f"win_own_{number}" for number, name in enumerate(["tau", *varied])}
        size = room or sum(len(steps) + 1 for plan in plans for steps in (*plan.spikes, plan.stops))
        self.table = TimedArray(np.zeros(size), dt=self._single.parameters.dt, name="win_steps_due")

        plan = self._plan_of_all(planner, varied)
        built = Builder(write_code(plan, image_count=0), None)
        self.objects, self.control = built.objects, built.control
        self.network = Network(*built.objects.values())
        self._keep_time()
        self._set_initial(plan)

    def _plan_of_all(self, planner: TrialPlanner, varied: Sequence[str]) -> Plan:
        """The plan of one trial, repeated for all, with forced spikes and with rules that accumulate their changes."""
        single = self._single
        forced = Strings(**_FORCED_NEURON)
        sources, cells, partners = (
            PlannedPopulation(name, len(units), decay="win_kept", amplitude="win_amplitude", neuron=forced)
            for name, units in self.trial.items()
        )
        [dendrites] = single.populations[0].dendrites.values()
        cells = replace(cells, dendrites={dendrites.kind: replace(dendrites, strings=self._compartment(varied))})
        projections = []
        all_sums = planner.sums or (None, None)
        for projection, source, sums in zip(single.projections, (sources, partners), all_sums, strict=True):
            rule = summing_rule(projection, planner.evolves(projection), sums, self._renamed)
            pairs = np.arange(source.size), self.trial[source.name]
            projections.append(replace(projection, source=source, target=cells, rule=rule, pairs=pairs))
        return replace(
            single,
            populations=(sources, cells, partners),
            projections=tuple(projections),
            values={name: value for name, value in single.values.items() if name not in varied} | {LEARNING: 1},
            namespace={**single.namespace, "win_steps_due": self.table},
        )

    def _compartment(self, varied: Sequence[str]) -> Strings:
        """The dendrite's equations, with the trial's clock and with the constants that differ between trials."""
        dendrite = self._single.projections[0].dendrite
        assert dendrite
        constants = {"tau": second, **{name: self._single.values[name] for name in varied}}
        constants |= dict.fromkeys(["win_depolarisation", *(f"win_speed_{kind}" for kind in TRACES)], 1)
        lines = [*map(line_in_trial_time, dendrite.lines.values()), *map(Line, _CLOCK), Line("win_autapse")]
        lines += [
            Line(name, unit=unit_text(get_dimensions(like)), flags=("constant",)) for name, like in constants.items()
        ]
        return Strings(word_substitute("\n".join(map(str, lines)), self._renamed))

    def _keep_time(self) -> None:
        """Advance each trial's clock, and let its neurons and synapses follow it."""
        compartments = self.objects[COMPARTMENTS]
        compartments.run_regularly(_CHOOSE_SPAN, when=STEP_START, order=0, name="win_choose_span")
        compartments.run_regularly(_ADVANCE, when="after_end", name="win_advance")
        for name, trial in self.trial.items():
            assign(self.objects[name], "win_trial", trial)
            for key in ("now", "span"):
                self.objects[name].variables.add_reference(f"win_trial_{key}", compartments, f"win_{key}", "win_trial")
        for projection in self._single.projections:
            synapses = self.objects[projection.name]
            if synapses.event_driven is not None:  # Brian2 decays these variables by t - lastupdate.
                synapses.run_regularly("lastupdate -= (win_span - 1)*dt", when="end", name=f"{synapses.name}_skip")

    def _set_initial(self, plan: Plan) -> None:
        """Start the noise level, and the variables other than the weights, which each protocol brings."""
        assign(self.control, "du", DU)
        initial = plan.circuit.initial
        for variable in state_variables(plan).values():
            if variable.name in initial and not variable.is_weight:
                start = start_array(variable.name, replace(variable, shape=()), initial[variable.name])
                assign(self.objects[variable.owner], variable.name, values_of(start)[()])

    def start(
        self, plans: Sequence[TrialPlan], constants: Mapping[str, np.ndarray]
    ) -> dict[VariableView | TimedArray, np.ndarray]:
        """The values that make the network run these plans with these constants, as Brian2's `run_args` takes them."""
        table, places = _timetable(plans)
        found = {COMPARTMENTS: self._compartment_values(plans, constants, table, places)}
        found |= {name: self._neuron_values(plans, trains, table, places) for name, trains in _TRAINS.items()}
        found |= self._synapse_values(plans, constants)
        self._factor = np.array([plan.factor for plan in plans])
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
        values |= {f"win_speed_{kind}": [dt / plan.timeline.taus[kind] for plan in plans] for kind in TRACES}
        values |= {self._renamed[name]: of_trials for name, of_trials in constants.items()}
        values[self._renamed["tau"]] = [float(plan.protocol.tau) for plan in plans]
        return values

    def _neuron_values(
        self, plans: Sequence[TrialPlan], trains: slice, table: np.ndarray, places: list[list[int]]
    ) -> Values:
        """Each unit's first spike, time constant and amplitude, for the population that fires these trains."""
        dt, timelines = float(self._single.parameters.dt), [plan.timeline for plan in plans]
        first_spikes = np.array([place for of_trial in places for place in of_trial[:-1][trains]])
        return {
            "win_place": first_spikes,
            "win_next": table[first_spikes],
            "win_speed": [dt / timeline.taus[kind] for timeline in timelines for kind in timeline.kinds[trains]],
            "win_amplitude": [amplitude for timeline in timelines for amplitude in timeline.amplitudes[trains]],
        }

    def _synapse_values(self, plans: Sequence[TrialPlan], constants: Mapping[str, np.ndarray]) -> dict[str, Values]:
        """The values of both projections. It also notes where their weights start, and which of them evolve."""
        timelines = [plan.timeline for plan in plans]
        # Each inhibitory synapse with its trial, and what `evolve` calls it. The first of a trial is the autapse.
        inhibitory = [(each, "W" if place else "autapse") for each in timelines for place in range(len(each.weights))]
        self._starts = {
            "F": np.array([plan.protocol.F for plan in plans]),
            "W": np.array([weight for timeline in timelines for weight in timeline.weights]),
        }
        self._free = {
            "F": ["F" in timeline.evolving for timeline in timelines],
            "W": [name in timeline.evolving for timeline, name in inhibitory],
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

    def changes(self) -> dict[str, np.ndarray]:
        """Each trial's change of the F rule's variables, of the autapse, and of W by partner (NaN: no such partner)."""
        excitatory, inhibitory = map(self._changes, self._single.projections)
        by_partner = np.full((len(self.counts), self.counts.max()), np.nan)
        by_partner[np.arange(self.counts.max()) < self.counts[:, None]] = inhibitory["W"]
        self.are_finite = all(np.isfinite(np.asarray(each)).all() for each in (*excitatory.values(), inhibitory["W"]))
        return excitatory | {"autapse": by_partner[:, 0], "W": by_partner[:, 1:]}

    def _changes(self, projection: PlannedProjection) -> dict[str, np.ndarray]:
        synapses, factor = self.objects[projection.name], self._factor[self._trial_of(projection)]
        changes = {name: synapses.state(change_of(name))[:] * factor for name in summed_variables(projection)}
        if projection.bounds != (None, None):
            weight = projection.weight
            start = self._starts[weight]
            if_held = np.clip(start + changes[weight], *projection.bounds_as_numbers)
            changes[weight] = np.where(self._free[weight], synapses.state(weight)[:], if_held) - start
        return changes


def _timetable(plans: Sequence[TrialPlan]) -> tuple[np.ndarray, list[list[int]]]:
    """All trains and stops in one table, each with an end mark, and for each plan where its own begin."""
    pieces, size = [], 0
    places: dict[int, list[int]] = {}
    for plan in plans:
        if id(plan) in places:  # Trials may share a plan.
            continue
        places[id(plan)] = []
        for steps in (*plan.spikes, plan.stops):
            places[id(plan)].append(size)
            pieces += [steps, _NEVER]
            size += len(steps) + 1
    return np.concatenate(pieces), [places[id(plan)] for plan in plans]
