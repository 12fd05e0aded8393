"""The equations and statements of every group and projection. With no projection held, this is the stepwise form."""

from dataclasses import replace

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ..description.strings import EVENT_DRIVEN, ONCE_A_STEP, Line, Statement, is_noise, join, new_value
from .checks import POTENTIALS
from .plan import Plan, PlannedPopulation, PlannedProjection
from .sheets import Sheet, Site
from .windowed.statements import Window


class Draft:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.sites: dict[str, Site] = {}
        for population in plan.populations:
            dendrites = Site(plan, population, None, True) if population.dendrite else None
            self.sites |= {site.name: site for site in (Site(plan, population, dendrites, False), dendrites) if site}
        self.sheets = {projection.name: Sheet() for projection in plan.projections}
        self.window = Window(plan, self.sites, self.sheets)
        for projection in plan.projections:
            self._link(projection)
        for site in self.sites.values():
            self._site(site)

    def _site(self, site: Site) -> None:
        population = site.population
        own = population.dendrite if site.is_dendrites else population.neuron
        site.lines |= own.lines if own else {}
        if site.is_dendrites or population.has_soma or population.is_images:
            self._potentials(site)
        if not site.is_dendrites and not population.is_images:
            site.threshold = own.threshold if own else None
            self._trace(site)
        elif own:
            site.lines["win_soma"] = Line("win_soma", unit="integer", flags=("constant",))
            if "z_j" in own.reads:
                site.declare("z_j")
                site.add("input", "z_j = win_z")
            if any(
                projection.rule.blocks.get("on_post") for projection in site.projections
            ):  # Dendrites fire with their neuron.
                site.declare("win_relayed")
                site.add("reset", "win_relayed = 0")
                site.threshold = "win_relayed > 0"

    def _link(self, projection: PlannedProjection) -> None:
        rule, sheet, site = projection.rule, self.sheets[projection.name], self.sites[projection.group_name]
        for name, line in rule.lines.items():
            if not projection.why_stepwise:
                flags = tuple(flag for flag in line.flags if flag in ("shared", "constant"))
                line = replace(line, flags=flags, **dict(kind="parameter", code="") if name in rule.variables else {})
            elif name in rule.derivatives and EVENT_DRIVEN not in line.flags:
                line = replace(line, code=f"learning*({line.code})", flags=tuple({*line.flags, "clock-driven"}))
            sheet.lines[name] = line
        if projection.on_dendrites:
            sheet.lines["soma_index"] = Line("soma_index", unit="integer", flags=("constant",))
        if not projection.why_stepwise:
            return
        sheet.define(f"{site.part(projection.name)}_post", f"{projection.signed_weight}*{projection.signal}", "summed")
        if "sum_F2" in rule.reads:
            site.declare(f"win_{projection.name}_norm")
            sheet.define(f"win_{projection.name}_norm_post", f"{projection.signed_weight}**2", "summed")
        if projection.source.tied and projection.weight == "D":
            for role in ("drive", "feedback"):
                sheet.define(f"{role}_pre", f"D*{role}_post", "summed")
        for slot, block in rule.blocks.items():
            sheet.add(slot, *(_while_learning(statement, projection) for statement in block))
            if any(name == projection.weight for name, _, _ in block):
                sheet.add(slot, *constraint(projection))

    def can_lag(self, projection: PlannedProjection) -> bool:
        """Whether a stepped rule may wait for the next step's sum, so that both share one pass over the weights."""
        rule, lines = projection.rule, self.sites[projection.group_name].lines
        if not (
            self.plan.sealed
            and projection.why_stepwise
            and projection.on_dendrites
            and projection.potential == "feedback"
        ):
            return False
        # Of all that it could read of its target, only a stored u is still unchanged by then.
        own = rule.lines.keys() | self.plan.values.keys() | self.plan.namespace.keys()
        reads = rule.reads & (lines.keys() | {"z_j"}) - own
        is_plain = not (rule.written or rule.flagged(ONCE_A_STEP) or any(map(is_noise, rule.reads)))
        return is_plain and reads <= {"u"} and "u" in get_identifiers(self.sites[projection.group_name].text("store"))

    def _potentials(self, site: Site) -> None:
        """They are stored at every step if some work at every step needs them, and otherwise computed when read."""
        population, own = site.population, site.population.dendrite if site.is_dendrites else site.population.neuron
        integrated = own and any(get_identifiers(line.code) & POTENTIALS for line in own.lines.values())
        stored = (
            site.summed or (integrated and own and own.derivatives) or (population.is_images and population.variable)
        )
        potentials = {role: " + ".join(parts) or "0" for role, parts in site.parts.items()}
        if population.is_images:
            site.declare("squared_error", *(["x"] if stored else []))
            site.add("input", *[f"x = {'win_copied' if population.variable else potentials['drive']}"] * bool(stored))
            potentials |= {"drive": "x"} if stored else {"x": "drive"}
            potentials["x_hat"] = "-feedback"
        if not site.is_dendrites or own and own.lines["u"].code == "drive + feedback" and not own.lines["u"].flags:
            potentials["u"] = "drive + feedback"
        site.declare(*map(site.part, site.summed))
        for name, code in potentials.items():
            if not stored:
                site.define(name, code)
            elif name not in map(site.part, site.summed):
                site.declare(name)
                site.add("store", f"{name} = {code}")

    def _trace(self, site: Site) -> None:
        population = site.population
        site.declare("z")
        if population.neuron:
            site.add("reset", join(population.neuron.blocks.get("reset", [])))
            site.add("step", join(population.neuron.blocks.get("step", [])))
        if population.variable:
            site.lines["win_copied"] = Line("win_copied", flags=("linked",))
            site.add("copy", "z = win_copied")
            return
        varied = isinstance(population.tau, np.ndarray)
        site.declare(*["win_kept", "win_amplitude"] * varied)
        share, amplitude = (
            ("win_kept", "win_amplitude") if varied else (kept(self.plan, population).item(), population.amplitude)
        )
        site.add("step", f"z *= {share}")
        site.add("reset" if population.delay_steps == 1 else "delayed", f"z += {amplitude}")
        # A shift register, unlike a spike queue, is state that a checkpoint can hold.
        shifts, due = list[str](), "(0)"
        for word, digits in population.transit_words().items():
            carry, due = due, f"({word} >= {2.0 ** (digits - 1)})"
            site.declare(word)
            shifts.insert(0, f"{word} = 2*{word} - {2.0**digits}*int{due} + int{carry}")
        site.add("step", *shifts)
        site.add("reset", *["in_transit_0 += 1"] * bool(shifts))
        site.events = {"arrival": due} if shifts else {}


def kept(plan: Plan, population: PlannedPopulation) -> np.ndarray:
    """The share of a trace that is left after one step."""
    return np.exp(-float(plan.parameters.dt) / np.asarray(population.tau))


def constraint(projection: PlannedProjection) -> list[str]:
    code = projection.constrained(projection.weight)
    return [] if code == projection.weight else [f"{projection.weight} = {code}"]


def _while_learning(statement: Statement, projection: PlannedProjection) -> str:
    name, operator, code = statement
    if name not in projection.rule.variables:
        return " ".join(statement)
    unit, new = projection.rule.lines[name].unit, new_value(statement)
    if unit == "boolean":
        return f"{name} = (learning > 0 and {new}) or (learning <= 0 and {name})"
    on = "int(learning > 0)" if unit == "integer" else "learning"
    return (
        f"{name} {operator} {on}*({code})" if operator in ("+=", "-=") else f"{name} = {on}*{new} + (1 - {on})*{name}"
    )
