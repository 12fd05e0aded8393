"""What both forms share: the control variables, the neuron, and regularly wired synapses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Clock, Function, NeuronGroup, Synapses, TimedArray, get_dimensions

from .blueprint import Blueprint
from .rules import RATES, unit_name
from .state import log_odds, transit_words

_SCHEDULED = "TFIWD"

logit = Function(log_odds, arg_units=[1], return_unit=1)
logit.implementations.add_implementation("numpy", log_odds)
logit.implementations.add_implementation("cpp", "inline double logit(double p) { return log(p/(1 - p)); }")
logit.implementations.add_implementation("cython", "cdef double logit(double p):\n    return log(p/(1 - p))")


class RowSynapses(Synapses):
    """Synapses in which each source, in order, contacts `row_length` consecutive targets.

    They are ordinary `Synapses`. The promise lets the package's C++ device do without index arrays.
    """

    row_length = 0
    neuron_count = 0


class ConvergingSynapses(Synapses):
    """One synapse from each source i to the target i % N_post. The same kind of promise."""


@dataclass(frozen=True)
class Parts:
    """The objects that a form builds. What a scheme lacks is None."""

    inputs: NeuronGroup  # x, and the decoder's units: the estimate x_hat and the coding error u.
    neurons: NeuronGroup  # u, z and T.
    dendrites: NeuronGroup | None  # u, drive and feedback. Compartment m of neuron j is m*neurons + j.
    feedforward: Synapses | None  # F.
    dendritic: Synapses | None  # W, from neurons to dendrites.
    somatic: Synapses | None  # W, from neurons to neurons.
    decoder: Synapses  # D, from neurons to inputs.


def control_values(blueprint: Blueprint) -> dict[str, Any]:
    """The values that can change without new code being generated."""
    parameters = blueprint.parameters
    names = [*RATES, "eta_du", "rate", "F_from", "late_from", *(f"late_factor_{x}" for x in _SCHEDULED)]
    plain = {name: getattr(parameters, name) for name in names}
    return {**plain, "du_final": parameters.du, "learning": 1, **blueprint.scheme.constants}


class Workshop:
    """Makes named groups and synapses on one clock, all of which can read the control variables."""

    def __init__(self, blueprint: Blueprint, images: np.ndarray, clock: Clock, tables: dict[str, Any]) -> None:
        self.blueprint, self.clock = blueprint, clock
        self.objects: list[Any] = []
        parameters = blueprint.parameters
        # A TimedArray's row is one image or one step. Addressing rows in units of dt keeps lookups exact.
        self.namespace = {
            "image_table": TimedArray(images, dt=clock.dt, name="image_table"),
            "phase_table": TimedArray(np.column_stack(list(tables.values())), dt=clock.dt, name="phase_table"),
            "image_count": len(images),
            "presentation_steps": parameters.presentation_steps,
            "tau": parameters.tau,
            "logit": logit,
        }
        self.control = self._control(list(tables))
        # The event on which a spike reaches its targets.
        self.arrival = "spike" if parameters.delay_steps == 1 else "arrival"

    def _control(self, columns: list[str]) -> NeuronGroup:
        values = control_values(self.blueprint)
        lines = [f"{name} : {unit_name(get_dimensions(value))}" for name, value in values.items()]
        lines += [f"{name} : 1" for name in ("du", "image_number", "first_image", "image_phase", "win_activity")]
        lines += [f"{name} = phase_table(image_phase*dt, {index}) : 1" for index, name in enumerate(columns)]
        lines += ["image_row = (image_number - first_image) % image_count : 1"]
        for x in _SCHEDULED:
            held = "*int(image_number >= F_from)" if x == "F" else ""
            late = f"(1 + (late_factor_{x} - 1)*int(image_number >= late_from))"
            rate = f"eta_{x}*{late}{held}"
            if x != "T" and self.blueprint.form == "windowed":
                # In a burst of spikes, held weights would overshoot the balance at which stepwise ones stop.
                # Past the upper bound, stepwise ones overshoot too.
                rate += f"/clip({rate}*dt*win_activity, 1, {self.blueprint.window_steps})"
            lines.append(f"scheduled_eta_{x} = {rate} : Hz")
        equations = "\n".join(f"{line} (shared)" for line in lines)
        control = NeuronGroup(1, equations, clock=self.clock, namespace=self.namespace, name="control")
        # Counting steps is exact where dividing times is not.
        count = "image_number = t_in_timesteps // presentation_steps\nimage_phase = t_in_timesteps % presentation_steps"
        control.run_regularly(count, when="before_start", order=0, name="count_steps")
        control.run_regularly("du -= learning*eta_du*dt*(du - du_final)", when="end", name="anneal")
        self.objects.append(control)
        return control

    def group(self, name: str, size: int, equations: str, **options: Any) -> NeuronGroup:
        group = NeuronGroup(size, equations, clock=self.clock, namespace=self.namespace, name=name, **options)
        for variable in self.control.equations.names:
            scheduled = f"scheduled_{variable}"
            source = scheduled if scheduled in self.control.variables else variable
            group.variables.add_reference(variable, self.control, source)
        self.objects.append(group)
        return group

    def neurons(self, equations: str, on_arrival: str, each_step: str, events: dict[str, str]) -> NeuronGroup:
        """Escape-noise neurons with homeostasis and a delay, around the form's own u and z."""
        neuron, parameters = self.blueprint.scheme.neuron, self.blueprint.parameters
        lines = [equations, "T : 1", neuron.equations]
        reset = ["T += learning*eta_T*dt", neuron.reset]
        steps = [each_step, "T -= learning*eta_T*dt*rate*dt"]
        if self.arrival == "spike":
            reset.append(on_arrival)
        else:
            # A shift register, unlike a spike queue, is state that a checkpoint can hold.
            shifts: list[str] = []
            due = "(0)"
            for word, digits in transit_words(self.blueprint).items():
                carry, due = due, f"({word} >= {2.0 ** (digits - 1)})"
                lines.append(f"{word} : 1")
                shifts.insert(0, f"{word} = 2*{word} - {2.0**digits}*int{due} + int{carry}")
            steps += shifts
            reset.append("in_transit_0 += 1")
            events = {**events, "arrival": due}
        group = self.group(
            "neurons",
            parameters.neurons,
            "\n".join(lines),
            threshold=neuron.threshold,
            reset="\n".join(_unindented(code) for code in reset),
            refractory=False if neuron.refractory is None else neuron.refractory,
            events=events,
            method=("exact", "euler", "heun"),
        )
        if self.arrival != "spike":
            group.set_event_schedule("arrival", when="thresholds")
            group.run_on_event("arrival", on_arrival, when="resets")
        group.run_regularly("\n".join(steps), when="after_thresholds", name="neurons_step")
        return group

    def synapses(
        self, name: str, source: NeuronGroup, target: NeuronGroup, equations: str, **options: Any
    ) -> RowSynapses:
        """All-to-all synapses, except from inputs to dendrites, where each input has its compartment."""
        count, on_dendrites = self.blueprint.parameters.neurons, target.name == "dendrites"
        equations += "\nsoma_index : integer (constant)" if on_dendrites else ""
        synapses = RowSynapses(
            source, target, equations, clock=self.clock, namespace=self.namespace, name=name, **options
        )
        synapses.neuron_count = count
        if on_dendrites and source.name == "inputs":
            targets = self.blueprint.compartment_of_input()[:, None] * count + np.arange(count)
            synapses.connect(i=np.repeat(np.arange(len(source)), count), j=targets.ravel(), namespace={})
            synapses.row_length = count
        else:
            synapses.connect(namespace={})
            synapses.row_length = len(target)
        if on_dendrites:
            synapses.soma_index.set_item(slice(None), f"j % {count}", namespace={})
        self.objects.append(synapses)
        return synapses


def link_to_soma(synapses: Synapses, neurons: NeuronGroup, names: dict[str, str]) -> None:
    """Let synapses use variables of the neuron that they are on, as {name in the synapse: in the neuron}."""
    index = "soma_index" if "soma_index" in synapses.equations.names else "_postsynaptic_idx"
    for name, variable in names.items():
        synapses.variables.add_reference(name, neurons, variable, index=index)


def _unindented(code: str) -> str:
    return "\n".join(line.strip() for line in code.splitlines())
