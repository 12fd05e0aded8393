"""Warns when a script does to a windowed model what only the stepwise form can honour."""

import contextlib
import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import BrianObject, get_device
from brian2.groups.group import CodeRunner

from ...errors import log
from ..brian_objects import Quiet
from ..builder import Builder
from ..draft import kept
from ..sheets import Closing, Stage
from .counters import TOLERATED, counter_warning, counter_warnings
from .eligibility import counters_of, ranges_for
from .sums import window_tables
from .terms import NeedsSteps

_ASSIGNED = re.compile(r"(?:^|;)\s*(\w+)\s*[-+*/%]{0,2}=(?!=)", re.MULTILINE)


def _is_runtime() -> bool:
    return not hasattr(get_device(), "main_queue")


def _written_by(runner: Any) -> list[Any]:
    """The Brian2 variables that a pathway, a reset, a summed variable or a `run_regularly` sets."""
    if hasattr(runner, "target_var"):
        return [runner.target_var]
    try:
        variables = runner.group.variables
    except ReferenceError:  # Its group is gone.
        return []
    return [variables[name] for name in _ASSIGNED.findall(str(runner.abstract_code)) if name in variables]


class _Hook(Quiet, BrianObject):
    """Unlike a NetworkOperation, it may be in a standalone network, where it does not run."""

    def __init__(self, function: Callable[[], None], **options: Any) -> None:
        super().__init__(**options)
        self.run = function


class Watch(_Hook):
    """At runtime it compares what is held at both ends of a window. In standalone it reads what the script asks for."""

    def __init__(self, built: Builder) -> None:
        name, self._built = f"{built.prefix}win_watch", built
        super().__init__(self._close, clock=built.clock, when="after_end", order=Closing.DETECT, name=name)
        opening = _Hook(self._open, clock=built.clock, when="before_start", order=Stage.ONCE, name=f"{name}_open")
        self.contained_objects.append(opening)
        plan, tables = built.plan, window_tables(built.plan)
        self._opens, self._closes = tables["win_opens"], tables["win_closes"]
        read = {"learning"}.union(*(projection.rule.reads for projection in plan.windowed))
        self._held = {name: built.control.variables[name] for name in read & plan.values.keys()}
        for projection in plan.windowed:
            self._held |= {
                f"{projection.name}.{x}": built.objects[projection.name].variables[x] for x in projection.rule.variables
            }
        self._traces = [population for population in plan.populations if population.is_exponential]
        self._groups = [built.control, *(built.objects[projection.name] for projection in plan.windowed)]
        self._reported: set[str] = set()  # The counters that have had their warning.
        self._copies: dict[str, np.ndarray] = {}
        self._windows, self._warned = 0, False
        self._is_tied = any(
            projection.target.tied for projection in plan.windowed
        )  # Then W would not follow a change of D.
        self._leave()

    def _leave(self) -> None:
        """Note how things stand as the script takes over."""
        self._queued = len(getattr(get_device(), "main_queue", ()))
        self._decoder: Any = self._held["decoder.D"].get_value().copy() if self._is_tied and _is_runtime() else None

    @property
    def _phase(self) -> int:
        return int(self.clock.variables["timestep"].get_value()[0]) % len(self._opens)

    def _open(self) -> None:
        if self._opens[self._phase]:
            self._copies = {name: variable.get_value().copy() for name, variable in self._held.items()}
        elif not self._copies:
            self._warn("The model started within a window")

    def _close(self) -> None:
        if self._closes[self._phase]:
            self._compare()
            self._copies, self._windows = {}, self._windows + 1
            self._compare_traces()

    def _compare(self) -> None:
        for name, copy in self._copies.items():
            if not np.array_equal(self._held[name].get_value(), copy, equal_nan=True):
                self._warn(f"{name} was changed within a window")

    def _compare_traces(self) -> None:
        """After a step, z is the window's level, decayed, with the spikes that arrive next."""
        for population in self._traces:
            group, control = self._built.objects[population.name].variables, self._built.control.variables
            decay = control[f"win_decay_{self._built.plan.taus.index(population.tau)}"].get_value()
            implied = group["win_level"].get_value() * decay * kept(self._built.plan, population)
            events = group[f"_{population.arrival}space"].get_value()
            if not np.delete(np.isclose(group["z"].get_value(), implied), events[: events[-1]]).all():
                self._warn(f"{population.name}.z was changed within a window")

    def before_run(self, run_namespace: Any) -> None:
        built = self._built
        current: dict[str, Any] = {}
        for name, variable in self._held.items():
            with contextlib.suppress(NotImplementedError):  # Standalone does not know all values before it has run.
                current[name] = variable.get_value().reshape(() if variable.scalar else -1)
        ranges: dict[str, float] = {}
        for projection in built.plan.windowed:
            own = {name.removeprefix(f"{projection.name}."): value for name, value in current.items()}
            try:
                ranges |= ranges_for(built.plan, projection, own)
            except NeedsSteps as reason:
                self._warn(f"With the present values, {reason}")
        if _is_runtime():
            if self._copies:
                self._compare_traces()
            if self._is_tied and not np.array_equal(self._decoder, current["decoder.D"]):
                self._warn("D was set, from which F and W follow")
        else:
            self._check_standalone_script()
        for name, size in ranges.items():
            built.control.variables[name].set_value(size)

    def _check_standalone_script(self) -> None:
        """Warn of code that writes to what is held, and of values that are set between two runs."""
        built = self._built
        watched = self._held | {f"{x.name}.z": built.objects[x.name].variables["z"] for x in self._traces}
        own = frozenset().union(*(group.win_runners for group in built.objects.values()))
        for reference in list(CodeRunner.__instances__()):
            runner = reference()
            written = _written_by(runner) if runner is not None and runner.name not in own else []
            for name, variable in watched.items():
                if any(variable is other for other in written):
                    self._warn(f"Code of the script changes {name}")
        since = repr(
            [entry for entry in get_device().main_queue[self._queued :] if entry[0].startswith(("set_", "run_code"))]
        )
        if self._is_tied and f"{built.prefix}decoder_" in since:
            self._warn("D was set, from which F and W follow")
        names = [*(f"{group.name}_" for group in self._groups), *(f"{built.prefix}{x.name}_z'" for x in self._traces)]
        if not self._opens[self._phase] and any(name in since for name in names):
            self._warn("Values were set between two runs, within a window")

    def after_run(self) -> None:
        self._leave()
        if _is_runtime():
            self._compare()
            self.report_counters()
        else:
            self._report_counters_in_cpp()

    def report_counters(self) -> None:
        """Warn, once for each cause, if the run so far was too fast for held weights."""
        built, counts = self._built, dict[str, float]()
        for counter in counters_of(built.plan):
            total = built.objects[counter.group].variables[counter.variable].get_value().sum()
            counts[counter.key] = counts.get(counter.key, 0) + total / counter.per_image
        if _is_runtime():
            images = self._windows / built.plan.windows_per_image
        else:
            images = built.control.variables["image_number"].get_value()[0] + 1
        for key in sorted(counts.keys() - self._reported):
            for warning in counter_warnings({key: counts[key]}, images):
                log.warning(warning)
                self._reported.add(key)

    def _report_counters_in_cpp(self) -> None:
        """No Python runs after a standalone run, so the program itself prints these warnings."""
        built, device = self._built, get_device()
        images = f"({device.get_array_name(built.control.variables['image_number'])}[0] + 1)"
        for counter in counters_of(built.plan):
            variable = built.objects[counter.group].variables[counter.variable]
            tolerated = TOLERATED[counter.kind]
            text = json.dumps(f"WARNING {counter_warning(counter.kind, counter.projection, f'over {tolerated:.0%}')}")
            device.insert_code(
                "main",
                f"{{ double total = 0; for (int k = 0; k < {variable.size}; k++) "
                f"total += {device.get_array_name(variable)}[k]; "
                f"if (total > {tolerated * counter.per_image}*{images}) std::cerr << {text} << std::endl; }}",
            )

    def _warn(self, what: str) -> None:
        if not self._warned:
            log.warning(f"{what}. The windowed form holds its weights and cannot honour that: use form='stepwise'.")
        self._warned = True
