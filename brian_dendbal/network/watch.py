"""Refuse what a script does to a windowed model if only the stepwise form can honour it."""

import contextlib
import json
import re
from collections.abc import Callable

import numpy as np
from brian2 import BrianObject, get_device
from brian2.core.variables import Variable
from brian2.groups.group import CodeRunner

from ..code.stepwise.network_code import STEP_START, Order
from ..code.windowed.phases import WINDOW_END, WINDOW_OPENS, Closing
from ..code.windowed.sums import tau_number
from ..plan.form.counters import SHORTEST_RUN, TOLERATED, counter_warning, counter_warnings, counters_of
from ..plan.form.eligibility import ranges_for
from ..plan.form.terms import NeedsSteps
from ..plan.parts.kernels import LEARNING, WINDOW_CLOSES
from ..support import brian_compat
from ..support.errors import DendbalError
from ..support.notices import notice
from .brian_objects import PackageObject
from .builder import Builder

_ASSIGNED = re.compile(r"(?:^|;)\s*(\w+)\s*[-+*/%]{0,2}=(?!=)", re.MULTILINE)


def _refusal(what: str) -> DendbalError:
    return DendbalError(f"{what}. The windowed form cannot honour that: build the model without form='windowed'.")


def _is_runtime() -> bool:
    return not brian_compat.is_standalone(get_device())


def _written_by(runner: CodeRunner) -> list[Variable]:
    """The Brian2 variables that a pathway, a reset, a summed variable or a `run_regularly` sets."""
    if hasattr(runner, "target_var"):
        return [runner.target_var]
    try:
        variables = runner.group.variables
    except ReferenceError:  # Its group is gone.
        return []
    return [variables[name] for name in _ASSIGNED.findall(str(runner.abstract_code)) if name in variables]


class _Callback(PackageObject, BrianObject):
    """Calls a function at every step. Unlike a NetworkOperation, it may be in a standalone network, and idle."""

    def __init__(self, function: Callable[[], None], **schedule: object) -> None:
        super().__init__(**schedule)
        self.run = function


class Watch(brian_compat.StoredWithNetwork, _Callback):
    """Watches the values that a window holds fixed.

    At runtime it compares them at both ends of each window. In standalone it looks at what the script asks for.
    """

    stored_attributes = ("_at_opening", "_windows", "_decoder")

    def __init__(self, built: Builder) -> None:
        name, plan = f"{built.prefix}win_watch", built.plan
        super().__init__(self._close, clock=built.clock, when=WINDOW_END, order=Closing.DETECT, name=name)
        opening = _Callback(self._open, clock=built.clock, when=STEP_START, order=Order.CONSTANTS, name=f"{name}_open")
        self.contained_objects.append(opening)
        self._built = built
        table = built.code.table
        self._opens, self._closes = table[WINDOW_OPENS].values, table[WINDOW_CLOSES].values
        read = {LEARNING}.union(*(projection.rule.reads for projection in plan.windowed))
        self._fixed = {name: built.control.variables[name] for name in read & plan.values.keys()}
        for projection in plan.windowed:
            variables = built.objects[projection.name].variables
            self._fixed |= {f"{projection.name}.{name}": variables[name] for name in projection.rule.variables}
        self._traces = [population for population in plan.populations if population.is_exponential]
        self._at_opening: dict[str, np.ndarray] = {}  # Copies of the fixed values. Empty between windows.
        self._windows = 0
        self._refused: DendbalError | None = None
        self._reported: set[str] = set()  # The counters that have had their warning.
        self._has_tracked_weights = any(projection.is_symmetric for projection in plan.windowed)
        self._decoder = np.zeros(0)
        self._note_pause()

    def _note_pause(self) -> None:
        """Note how things stand as the script takes over."""
        self._actions = brian_compat.queue_length(get_device())
        if self._has_tracked_weights and _is_runtime():
            self._decoder = self._fixed["decoder.D"].get_value().copy()

    @property
    def _phase(self) -> int:
        """The step within the presentation."""
        return int(self.clock.variables["timestep"].get_value()[0]) % len(self._opens)

    def _open(self) -> None:
        if self._refused:
            raise self._refused
        if self._opens[self._phase]:
            self._at_opening = {name: variable.get_value().copy() for name, variable in self._fixed.items()}
        elif not self._at_opening:
            raise _refusal("The model started within a window")

    def _close(self) -> None:
        if self._closes[self._phase]:
            self._compare_fixed()
            self._compare_traces()
            self._at_opening = {}
            self._windows += 1

    def _compare_fixed(self) -> None:
        for name, copy in self._at_opening.items():
            if not np.array_equal(self._fixed[name].get_value(), copy, equal_nan=True):
                raise _refusal(f"{name} was changed within a window")

    def _compare_traces(self) -> None:
        """After a step, z must be its decayed level, except in the neurons whose spikes are just arriving."""
        built = self._built
        for population in self._traces:
            group = built.objects[population.name]
            decay = built.control.variables[f"win_decay_{tau_number(built.plan, population)}"].get_value()
            implied = group.variables["win_level"].get_value() * decay * float(population.decay)
            agrees = np.isclose(group.variables["z"].get_value(), implied)
            events = brian_compat.event_array(group, population.arrival).get_value()
            if not np.delete(agrees, events[: events[-1]]).all():
                raise _refusal(f"{population.name}.z was changed within a window")

    def before_run(self, run_namespace: object) -> None:
        """Check the script now, and refuse it once Brian2 no longer wraps errors in one of its own."""
        try:
            self._check_changes()
            self._refused = None
        except DendbalError as error:
            self._refused = error

    def _check_changes(self) -> None:
        """Check what the script has changed since the last run."""
        ranges = self._ranges_for_present_values()
        if _is_runtime():
            if self._at_opening:
                self._compare_fixed()
                self._compare_traces()
            if self._has_tracked_weights and not np.array_equal(self._decoder, self._fixed["decoder.D"].get_value()):
                raise _refusal("D was set, from which F and W follow")
        else:
            self._check_standalone_script()
        for name, size in ranges.items():
            self._built.control.variables[name].set_value(size)

    def _ranges_for_present_values(self) -> dict[str, float]:
        """Bound the rules again, since the script may have set other rates, constants or weights."""
        current = {}
        for name, variable in self._fixed.items():
            with contextlib.suppress(NotImplementedError):  # Standalone does not know all values before it has run.
                current[name] = variable.get_value().reshape(() if variable.scalar else -1)
        ranges: dict[str, float] = {}
        for projection in self._built.plan.windowed:
            try:
                ranges |= ranges_for(self._built.plan, projection, current)
            except NeedsSteps as reason:
                raise _refusal(f"With the present values, {reason}") from None
        return ranges

    def _check_standalone_script(self) -> None:
        """Refuse code that writes to what is fixed, and values that are set between two runs."""
        objects = self._built.objects
        watched = self._fixed | {f"{each.name}.z": objects[each.name].variables["z"] for each in self._traces}
        own = {name for made in objects.values() for name in made.win_kernels}
        for runner in brian_compat.living_objects(CodeRunner):
            written = [] if runner.name in own else _written_by(runner)
            for name, variable in watched.items():
                if any(variable is other for other in written):
                    raise _refusal(f"Code of the script changes {name}")
        was_set = [name for name in watched if brian_compat.times_set(get_device(), watched[name], self._actions)]
        if self._has_tracked_weights and "decoder.D" in was_set:
            raise _refusal("D was set, from which F and W follow")
        if was_set and not self._opens[self._phase]:
            raise _refusal("Values were set between two runs, within a window")

    def after_run(self) -> None:
        if self._refused:  # In standalone, this is before the build.
            raise self._refused
        self._note_pause()
        if _is_runtime():
            self._compare_fixed()
            self.report_counters()
        else:
            self._report_counters_in_cpp()

    def report_counters(self) -> None:
        """Warn, once for each cause, if the run so far was too fast for the windowed form."""
        built = self._built
        counts: dict[str, float] = {}
        for counter in counters_of(built.plan):
            total = built.objects[counter.group].variables[counter.variable].get_value().sum()
            counts[counter.key] = total / counter.per_image
        if _is_runtime():
            images = self._windows / built.plan.windows_per_image
        else:
            images = built.control.variables["image_number"].get_value()[0] + 1
        for key in sorted(counts.keys() - self._reported):
            for warning in counter_warnings({key: counts[key]}, images):
                notice("too_fast", warning)
                self._reported.add(key)

    def _report_counters_in_cpp(self) -> None:
        """Let the program itself print these warnings, since no Python runs after a standalone run."""
        built, device = self._built, get_device()
        last_image = f"{device.get_array_name(built.control.variables['image_number'])}[0]"
        images = f"std::max<double>({last_image} + 1, {SHORTEST_RUN})"
        for counter in counters_of(built.plan):
            variable = built.objects[counter.group].variables[counter.variable]
            tolerated = TOLERATED[counter.kind]
            text = json.dumps(f"WARNING {counter_warning(counter.kind, counter.place)}")
            device.insert_code(
                "main",
                f"{{ double total = 0; for (int k = 0; k < {variable.size}; k++) "
                f"total += {device.get_array_name(variable)}[k]; "
                f"if (total > {tolerated * counter.per_image}*{images}) std::cerr << {text} << std::endl; }}",
            )
