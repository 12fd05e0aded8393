"""The package's Brian2 classes. They behave as Brian2's, and also tell the package's device about their layout."""

from collections.abc import Mapping

import numpy as np
from brian2 import Function, Group, NeuronGroup, StateMonitor, Synapses
from brian2.groups.group import CodeRunner
from numpy.typing import ArrayLike

from ..code.stepwise.network_code import RECORDED
from ..definition import neurons
from ..plan.parts.kernels import CHOSEN, DENDRITES_NEURON, SAMPLES, SYNAPSES_NEURON, Kernel, Layout, Rows, Sparse
from ..support import brian_compat
from ..support.errors import DendbalError

logit = Function(neurons.logit, arg_units=[1], return_unit=1)
logit.implementations.add_implementation("numpy", neurons.logit)
logit.implementations.add_implementation("cpp", "inline double logit(double p) { return log(p/(1 - p)); }")
logit.implementations.add_implementation(
    "cuda", "__host__ __device__ inline double logit(double p) { return log(p/(1 - p)); }"
)
logit.implementations.add_implementation("cython", "cdef double logit(double p):\n    return log(p/(1 - p))")


class PackageObject:
    """What the package's objects have in common. The attributes have the reserved prefix, like generated variables."""

    win_layout: Layout | None = None
    win_has_grown = False  # Whether a script has added synapses.
    win_kernels: Mapping[str, Kernel] = {}  # By the name of each of the package's own runners on this object.

    def __del__(self) -> None:
        """Do nothing. Brian2 would warn of an object that never ran, such as one of a model that is only printed."""


class PackageGroup(PackageObject, NeuronGroup):
    """A NeuronGroup of somas, dendrites or inputs."""


class PackageSynapses(PackageObject, Synapses):
    """Synapses of the package."""

    def connect(self, *args: object, **options: object) -> None:
        if brian_compat.is_connected(self):  # A script adds synapses of its own, so the layout no longer holds.
            self.win_layout, self.win_has_grown = None, True
        super().connect(*args, **options)
        is_bare = isinstance(self.win_layout, Rows | Sparse) and self.win_layout.is_bare
        if SYNAPSES_NEURON in self.variables and not is_bare:
            assign(self, SYNAPSES_NEURON, f"{DENDRITES_NEURON}_post")

    def __setattr__(self, name: str, value: object) -> None:
        if name == "delay":  # It would put off a pathway, while the synapses went on reading the undelayed trace.
            raise DendbalError(
                f"Give {self.name} its delay before it is built: Projection(..., delay=3*ms), with one time or an "
                "array of targets x sources. For a scheme, set '<projection>.delay'."
            )
        super().__setattr__(name, value)


class ProbeMonitor(PackageObject, StateMonitor):
    """Adds one variable of the chosen units to a flat array of samples. It runs only in the simulator."""

    def __init__(self, source: Group, variable: str, count: int, name: str) -> None:
        # Weights are read before they learn, and neurons once they are integrated: as they decide the step's spikes.
        when = "start" if isinstance(source, Synapses) else "before_thresholds"
        super().__init__(source, recordable(source, variable), record=[0], when=when, name=name)
        self.variables.add_array(CHOSEN, count, dtype=np.int32)
        self.variables.add_dynamic_array(SAMPLES, 0, dtype=np.float64)
        self.needed_variables.extend([CHOSEN, SAMPLES])
        self.win_kernels = {name: Kernel()}


class OnEvent(CodeRunner):
    """Statements that run on an event. Brian2's `run_on_event` allows only one block for each event."""

    def __init__(self, group: NeuronGroup, event: str, code: str, *, when: str, order: int, name: str) -> None:
        events = brian_compat.event_array(group, event)
        options = {"needed_variables": [events.name], "template_kwds": {"eventspace_variable": events}}
        options["override_conditional_write"] = ["not_refractory"]  # As in a reset.
        super().__init__(
            group, "reset", code, clock=group.clock, check_units=False, when=when, order=order, name=name, **options
        )
        self.event = event
        group.contained_objects.append(self)


def recordable(source: Group, variable: str) -> str:
    """The name under which a monitor can read a variable."""
    return RECORDED + variable if RECORDED + variable in source.variables else variable


def assign(group: Group, name: str, values: ArrayLike | str) -> None:
    """Set a variable in SI units, even if it is named like one of the group's attributes."""
    group.variables[name].get_addressable_value(name, group).set_item(slice(None), values, namespace={})
