"""Brian2 objects for any plan, each in its place in the step."""

from typing import Any

import numpy as np
from brian2 import Clock, Equations, Network, TimedArray, get_dimensions, linked_var, ms, second
from brian2.utils.stringtools import get_identifiers

from ..description.circuit import INPUT
from ..errors import explained
from .brian_objects import (
    ConvergingSynapses,
    OnEvent,
    PlainSynapses,
    RowSynapses,
    Units,
    assign,
    first_method,
    logit,
    lone_relaxation,
    relaxation,
)
from .control import make_control, share_control
from .draft import Draft, constraint, kept
from .plan import Plan, PlannedPopulation, PlannedProjection
from .sheets import Closing, Sheet, Site, Stage
from .windowed.eligibility import rests_with_source
from .windowed.sums import AUDIBLE, window_tables

_WINDOW_EVENTS = {
    "open": "win_opens > 0",
    "close": "win_closes > 0",
    "open_active": f"win_opens > 0 and {AUDIBLE}",
    "close_active": "win_closes > 0 and win_sum_z_z != 0",
}
# The event, slot and order of each kind of statements on synapses.
_PATHWAYS: dict[str, tuple[str, str, int]] = {
    "open": ("open", "before_start", Stage.GATHER),
    "carry": ("open_active", "before_start", Stage.GATHER),
    "note": ("arrival", "before_start", Stage.NOTE),
    "note_post": ("arrival", "before_start", Stage.NOTE),
    "transmit": ("arrival", "before_start", Stage.TRANSMIT),
    "on_pre": ("arrival", "synapses", -1),
    "on_post": ("spike", "synapses", 1),
    "gather": ("close_active", "after_end", Closing.GATHER),
    "learn": ("close", "after_end", Closing.LEARN_FEEDBACK),
}


class Builder:
    """`objects` has the groups and synapses by name. In Brian2, their names start with `prefix`."""

    def __init__(self, plan: Plan, images: np.ndarray | None, prefix: str = "") -> None:
        self.plan, self.prefix = plan, prefix
        self.clock = Clock(plan.parameters.dt, name=f"{prefix}model_clock")
        self.namespace = {"logit": logit, "win_steps": plan.parameters.presentation_steps, **plan.namespace}
        self.objects: dict[str, Any] = {}
        draft = Draft(plan)
        self.sites, self.sheets, self.window = draft.sites, draft.sheets, draft.window
        self.replayed = [*draft.window.replayed, *filter(draft.can_lag, plan.projections)]
        self.sparse = {projection.name for projection in plan.projections if rests_with_source(plan, projection)}
        columns = [] if images is None else self._present(images)
        self.control = make_control(plan, columns, self.clock, self.namespace, f"{prefix}control")

        for site in self.sites.values():
            with explained(f"the {'dendrite' if site.is_dendrites else 'neuron'} of '{site.population.name}'"):
                self._make_site(site)
        for projection in plan.projections:
            with explained(f"the {projection.name} rule"):
                self._make_link(projection)
        for site in self.sites.values():
            self._connect_site(site)
        if self.window.speeds:
            self._measure_activity()
        # Synapses copy the names of the groups at their ends, so these come last.
        for group in self.objects.values():
            share_control(self.control, plan, group)
        for projection in plan.projections:
            with explained(f"the {projection.name} rule"):
                Equations(projection.rule.equations()).check_units(self.objects[projection.name], run_namespace={})
        self.objects["control"] = self.control
        for group in self.objects.values():
            group.win_runners = frozenset(x.name for x in Network(group).sorted_objects)

    def _present(self, images: np.ndarray) -> list[str]:
        """A TimedArray's row is one image or one step. Addressing rows in units of dt keeps lookups exact."""
        tables = window_tables(self.plan)
        for name, rows in {"win_images": images, "win_table": np.column_stack(list(tables.values()))}.items():
            self.namespace[name] = TimedArray(rows, dt=self.clock.dt, name=f"{self.prefix}{name}")
        if not self.sites[INPUT].population.variable:
            row = f"((image_number - win_first_image + {{}}) % {len(images)})*dt"
            loads = [f"win_drive_{x} = win_images({row.format(n)}, i)" for n, x in enumerate(("this", "next"))]
            self.sites[INPUT].add("open", *loads)
        return list(tables)

    def _make_site(self, site: Site) -> None:
        population = site.population
        name = site.name if population.group is None else f"win_copy_of_{site.name}"
        options: dict[str, Any] = dict(threshold=site.threshold, reset=site.text("reset") if site.threshold else None)
        if site.is_dendrites:
            options["method"] = first_method(relaxation, "euler", "heun")
        else:
            options |= dict(
                method=first_method(lone_relaxation, "exact", "euler", "heun"),
                refractory=population.refractory * second or False,
            )
        wanted = {event for event in ("open", "close") if site.text(event)}
        if not site.is_dendrites:
            sent = [projection.name for projection in self.plan.windowed if projection.source is population]
            wanted |= {self._event(name, slot) for name in sent for slot in self.sheets[name].code}
            wanted |= {"close_active"} if self._is_measured(population) else set()
        events = site.events | {event: code for event, code in _WINDOW_EVENTS.items() if event in wanted}
        size = population.size * (population.compartments if site.is_dendrites else 1)
        group = Units(size, site.equations(), events=events, **options, **self._common(name))
        self.objects[site.name], name = group, group.name
        if site.is_dendrites:
            group.win_neurons = population.size
            assign(group, "win_soma", np.arange(size) % population.size)
            _schedule(group.state_updater, "before_start", Stage.DENDRITE)
            for key, values in population.local.items():
                group.variables.add_array(key, size, get_dimensions(values), np.asarray(values), float, constant=True)
        elif "win_kept" in site.lines:
            assign(group, "win_kept", kept(self.plan, population))
            assign(group, "win_amplitude", population.amplitude)
        _schedule(group.subexpression_updater, "before_start", Stage.DENDRITE_ONCE if site.is_dendrites else Stage.ONCE)

        detection = {"open": ("before_start", Stage.DETECT), "close": ("after_end", Closing.DETECT)}
        for event in events:
            group.set_event_schedule(event, *detection.get(event.removesuffix("_active"), ("thresholds", 0)))
        if site.text("arrive"):  # Brian2 forgets the last step's events as a run ends, but these are yet to arrive.
            group.thresholder[population.arrival].after_run = lambda: None
        on_events = {
            "open": ("open", "before_start", Stage.OPEN),
            "arrive": (population.arrival, "before_start", Stage.TRACE),
            "delayed": ("arrival", "resets", -1),
            "close": ("close", "after_end", Closing.FINISH),
        }
        for slot, (event, when, order) in on_events.items():
            if site.text(slot):
                OnEvent(group, event, site.text(slot), when=when, order=order, name=f"{name}_on_{slot}")
        each_step = {
            "copy": ("before_start", Stage.COPY),
            "input": ("before_start", Stage.INPUT),
            "store": (
                "before_start",
                Stage.SOMA if population.has_soma and not site.is_dendrites else Stage.COMPARTMENT,
            ),
            "accumulate": ("groups", 0),
            "step": ("before_resets", 0),
        }
        for slot, (when, order) in each_step.items():
            if site.text(slot).strip():
                group.run_regularly(site.text(slot), when=when, order=order, name=f"{name}_{slot}").check_units = False

    def _connect_site(self, site: Site) -> None:
        """What a group takes from others without a weight."""
        population, group = site.population, self.objects[site.name]
        if site.is_dendrites:
            soma = self.objects[population.name]
            group.variables.add_reference("win_z", soma, "z", index="win_soma")
            if "win_relayed" in site.lines:
                self._relay(soma, site, np.arange(len(group)) % population.size, order=2)
            return
        if population.is_images and population.variable:
            group.variables.add_reference("win_copied", self.objects[population.variable], "z")
        elif population.variable:
            group.win_copied = linked_var(population.group, population.variable)
        if population.neuron and "win_pixel" in population.neuron.reads:
            group.variables.add_reference("win_pixel", self.objects[INPUT], "x")
        if population.neuron and population.group is not None:
            self._relay(population.group, site, np.arange(population.size), order=0)
        if site.axial:
            dendrites = self.objects[f"{population.name}_dendrites"]
            sums = Sheet()
            for role, code in site.axial.items():
                sums.define(
                    f"{site.part(f'dendrites_{role}')}_post",
                    " + ".join(f"{x}_pre" for x in code.split(" + ")),
                    "summed",
                )
            axial = ConvergingSynapses(
                dendrites, group, sums.equations(), **self._common(f"win_{population.name}_axial")
            )
            axial.connect(j=f"i % {population.size}", namespace={})
            for updater in axial.summed_updaters.values():
                _schedule(updater, "before_start", Stage.AXIAL)
            self.objects[f"win_{population.name}_axial"] = axial

    def _relay(self, source: Any, site: Site, senders: np.ndarray, order: int) -> None:
        """The site's units fire in the same step as their senders."""
        name, group = f"win_{site.name}_relay", self.objects[site.name]
        relay = PlainSynapses(source, group, on_pre="win_relayed_post = 1", delay=0 * ms, **self._common(name))
        relay.connect(i=senders, j=np.arange(len(senders)), namespace={})
        _schedule(relay.pre, "after_thresholds", order)
        group.set_event_schedule("spike", "after_thresholds", order + 1)
        self.objects[name] = relay

    def _make_link(self, projection: PlannedProjection) -> None:
        sheet, source, count = (
            self.sheets[projection.name],
            self.objects[projection.source.name],
            projection.target.size,
        )
        method = first_method("euler", "heun", then="\n".join(constraint(projection)))
        kind = RowSynapses if projection.pairs is None else PlainSynapses
        synapses = self._synapses(kind, projection.name, projection.source, projection.group_name, sheet, method=method)
        if projection.pairs is None:
            synapses.win_row, synapses.win_neurons = int(np.prod(projection.shape[:-1])), count
            synapses.win_sealed, synapses.win_tied = self.plan.sealed, projection.target.tied
            synapses.win_replay = projection.group_name if projection in self.replayed else ""
        if projection.pairs is not None:
            synapses.connect(i=projection.pairs[0], j=projection.pairs[1], namespace={})
        elif projection.compartment is not None:
            targets = np.array(projection.compartment)[:, None] * count + np.arange(count)
            synapses.connect(i=np.repeat(np.arange(len(source)), count), j=targets.ravel(), namespace={})
        else:
            synapses.connect(namespace={})
        if projection.on_dendrites and not (self.plan.sealed and projection.compartment is None):
            assign(synapses, "soma_index", f"j % {count}")
        if projection.name in self.window.summed:
            synapses.win_summed = name = f"win_{projection.name}_summed"
            self._all_to_all(name, projection.source, projection.target.name, self.window.summed[projection.name])

        add, soma = synapses.variables.add_reference, self.objects[projection.target.name]
        add(projection.signal, source, "x" if projection.source.is_images else "z", index="_presynaptic_idx")
        if "sum_F2" in projection.rule.reads:
            add("sum_F2", self.objects[projection.group_name], f"win_{projection.name}_norm", index="_postsynaptic_idx")
        read = get_identifiers("\n".join(map(sheet.text, sheet.code)))
        at_soma = {x: x.removesuffix("_soma") for x in read if x.startswith("win_") and x.endswith("_soma")}
        for name, variable in {**at_soma, "z_j": "z"}.items():
            if variable in soma.variables and name not in synapses.variables:
                add(name, soma, variable, index="soma_index" if projection.on_dendrites else "_postsynaptic_idx")
        for name, updater in synapses.summed_updaters.items():
            _schedule(updater, "before_start", Stage.AXIAL if name.endswith("_pre") else Stage.SUM)
        if projection.why_stepwise and projection.pairs is None and projection.source.is_exponential:
            summing = synapses.summed_updaters[f"{self.sites[projection.group_name].part(projection.name)}_post"]
            runners = [summing, synapses.state_updater if projection.name in self.sparse else None]
            synapses.win_active_only = tuple(f"{x.name}_codeobject" for x in runners if x is not None)
        _schedule(synapses.subexpression_updater, "before_start", Stage.ONCE)
        if projection.potential == "drive" and sheet.text("learn"):  # It reads what the others gather as they learn.
            synapses.win_learn.order = Closing.LEARN_DRIVE

    def _event(self, name: str, slot: str) -> str:
        return "close_active" if slot == "learn" and name in self.sparse else _PATHWAYS[slot][0]

    def _all_to_all(self, name: str, source: PlannedPopulation, site: str, sheet: Sheet) -> None:
        synapses = self._synapses(RowSynapses, name, source, site, sheet)
        synapses.win_row = synapses.win_neurons = len(self.objects[site])
        synapses.win_sealed = self.plan.sealed
        synapses.connect(namespace={})

    def _synapses(
        self, kind: type, name: str, source: PlannedPopulation, site: str, sheet: Sheet, **options: Any
    ) -> Any:
        code = {slot: sheet.text(slot) for slot in _PATHWAYS if sheet.text(slot)}
        self.objects[name] = synapses = kind(
            self.objects[source.name],
            self.objects[site],
            sheet.equations(),
            on_pre={f"win_{slot}": text for slot, text in code.items() if not slot.endswith("_post")},
            on_post={f"win_{slot}": text for slot, text in code.items() if slot.endswith("_post")},
            on_event={f"win_{slot}": self._event(name, slot).replace("arrival", source.arrival) for slot in code},
            delay={f"win_{slot}": 0 * ms for slot in code},  # One shared delay, not an array of zeros.
            **options,
            **self._common(name),
        )
        for slot in code:
            _schedule(pathway := getattr(synapses, f"win_{slot}"), *_PATHWAYS[slot][1:])
            pathway.check_units = slot.startswith("on_")  # The rest is generated from equations that are checked.
        return synapses

    def _is_measured(self, population: PlannedPopulation) -> bool:
        return bool(self.window.speeds) and population.has_soma and population.is_exponential

    def _measure_activity(self) -> None:
        """As a window closes, `win_activity` becomes its sum of all z**2, which limits the learning rates."""
        # Synapses cannot write a shared variable, so the sum passes through a plain one.
        events = {"close": _WINDOW_EVENTS["close"]}
        tally = Units(1, "win_total : 1", events=events, **self._common("win_tally"))
        self.objects["win_tally"], gathering = tally, Sheet(code={"gather": ["win_total += win_sum_z_z_pre"]})
        for population in filter(self._is_measured, self.plan.populations):
            self._all_to_all(f"win_{population.name}_activity", population, "win_tally", gathering)
        tally.variables.add_reference("win_result", tally, "win_total", index="0")
        limited = " or ".join(f"{speed}*dt*win_result > 1" for speed in sorted(self.window.speeds))
        share = f"win_activity = win_result\nwin_limited += learning*int({limited})"
        sharing = tally.run_regularly(share, when="after_end", order=Closing.SHARE, name=f"{tally.name}_share")
        # At other steps it changes nothing, and the package's device skips it.
        sharing.template_kwds = {"eventspace_variable": tally.variables["_closespace"]}
        tally.set_event_schedule("close", "after_end", Closing.DETECT)
        OnEvent(tally, "close", "win_total = 0", when="after_end", order=Closing.FINISH, name=f"{tally.name}_finish")

    def _common(self, name: str) -> dict[str, Any]:
        return dict(clock=self.clock, namespace=self.namespace, name=f"{self.prefix}{name}")


def _schedule(runner: Any, when: str, order: int) -> None:
    if runner is not None:
        runner.when, runner.order = when, int(order)
