"""The work of held weights: when a window opens, when a spike arrives, and when the window closes.

Opening and closing are events, so there is one clock and no drift. Silent sources miss those that add nothing.
"""

from collections.abc import Mapping
from typing import Any

import sympy
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...description.strings import ONCE_A_STEP, as_code, names_in, symbolic
from ..plan import Plan, PlannedProjection
from ..sheets import Sheet, Site
from .counters import LARGE_CHANGE, Counter
from .eligibility import counters_of, jump_counter, range_counter
from .sums import GATHERED, TRACE_SUMS, Ramp, Trace, closed_sum, trace_code
from .terms import Term, split, terms

# The sum of z_j*u_k, which a tied population's W takes beside that of z_k*u_j.
_MIRRORED = (
    "win_level_post*win_sum_feedback_decay_pre"
    " + win_drive_this_pre*win_sum_z_this_post + win_drive_next_pre*win_sum_z_next_post"
)


class Window:
    """Writes that work into the sheets of the sites and of the projections."""

    def __init__(self, plan: Plan, sites: Mapping[str, Site], sheets: Mapping[str, Sheet]) -> None:
        self.plan, self.sites, self.sheets = plan, sites, sheets
        self.speeds: set[str] = set()  # Those that a burst of spikes can lower.
        self.stepwise_terms: dict[str, list[str]] = {projection.name: [] for projection in plan.windowed}
        for population in plan.populations:
            if population.is_exponential and plan.windowed:
                tau = plan.taus.index(population.tau)
                opening, arriving = trace_code(tau, f"{population.amplitude}*win_jump_{tau}")
                sites[population.name].declare(*TRACE_SUMS)
                sites[population.name].add("open", opening)
                sites[population.name].add("arrive", arriving)
        for projection in plan.windowed:
            self._learn(projection)
            self._check_ranges(projection)
        for site in sites.values():
            if site.population.is_images:
                self._loss(site)
            self._gather(site)
        self.replayed = [
            projection for site in sites.values() if self._can_wait(site) for projection in site.projections
        ]
        self.replayed = [projection for projection in self.replayed if projection.potential == "feedback"]
        self.summed: dict[str, Sheet] = {}  # For a replayed projection, the sum over each neuron's compartments.
        for projection in plan.windowed:
            self._transmit(projection)
        counters = {counter.variable for counter in counters_of(plan)}
        for site in sites.values():
            kept = {
                *TRACE_SUMS,
                *counters,
                *(("win_drive_this", "win_drive_next") if site.population.is_images else ()),
            }
            site.add("open", *(f"{name} = 0" for name in site.lines if name.startswith("win_") and name not in kept))

    def _learn(self, projection: PlannedProjection) -> None:
        """Each variable takes the sum of its stepwise changes over the window."""
        rule, changes = projection.rule, {}
        for variable in rule.derivatives:
            if found := terms(projection, variable):
                changes[variable] = f"learning*dt{self._brake(projection, found)}*({self._total(projection, found)})"
        statements = [f"win_{name}_change = {code}" for name, code in changes.items()]
        # With 1/F held, each window adds its change squared to F**2, and nothing in the rule takes that back.
        # Factors taken halfway through the change add nothing. sum_F2 is not known there.
        own = [symbolic(name) for name in changes]
        driven = [term for name in changes for term in terms(projection, name) if term.is_driven]
        if "sum_F2" not in rule.reads and not all(term.coefficient.is_polynomial(*own) for term in driven):
            halfway = {name: f"win_{name}_half" for name in changes}
            statements += [f"{halfway[x]} = {self._moved(projection, x, '0.5*')}" for x in changes]
            statements += [f"win_{name}_change = {word_substitute(code, halfway)}" for name, code in changes.items()]
        if projection.checks_changes:
            large = [f"abs(win_{x}_change) > {LARGE_CHANGE}*clip(abs({x}), 1, inf)" for x in changes]
            statements.append(self._count(jump_counter(self.plan, projection), " or ".join(large), projection.masked))
        self.sheets[projection.name].add(
            "learn", *statements, *(f"{x} = {self._moved(projection, x)}" for x in changes)
        )

    def _check_ranges(self, projection: PlannedProjection) -> None:
        """Count when a name is outside the range over which the rule is shown to be slow."""
        for name in projection.ranged:
            counter, limit = range_counter(projection, name), projection.range_of(name)
            if name in projection.rule.variables or name == "sum_F2":
                self.sheets[projection.name].add(
                    "learn", self._count(counter, f"abs({name}) > {limit}", projection.masked)
                )
            elif (
                name == projection.signal and projection.source.is_images
            ):  # A pixel lies between its values in two images.
                outside = f"abs(win_drive_this) > {limit} or abs(win_drive_next) > {limit}"
                self.sites[counter.group].add("close", self._count(counter, outside))
            else:
                variable = {projection.signal: "z", "z_j": "win_z" if projection.on_dendrites else "z"}.get(name, name)
                self.sites[counter.group].add("accumulate", self._count(counter, f"abs({variable}) > {limit}"))

    def _count(self, counter: Counter, condition: str, masked: bool = False) -> str:
        """The statement that raises a counter while the network learns. Absent synapses do not count."""
        self.sites[counter.group].declare(counter.variable)
        return f"{counter.variable} += learning*{'connected*' if masked else ''}int({condition})"

    def _moved(self, projection: PlannedProjection, variable: str, share: str = "") -> str:
        code = f"{variable} + {share}win_{variable}_change"
        return projection.constrained(code) if variable == projection.weight else code

    def _brake(self, projection: PlannedProjection, found: list[Term]) -> str:
        """In a burst of spikes, held weights would overshoot the balance at which stepwise ones stop.

        Past the upper bound, stepwise ones overshoot too.
        """
        rates = [names_in(term.coefficient) & self.plan.rates for term in found if term.is_driven]
        speeds = sorted({name for names in rates for name in names or [f"win_speed_{projection.name}"]})
        self.speeds |= {*speeds}
        load = "1"
        for speed in speeds:
            load = f"clip({speed}*dt*win_activity, {load}, {self.plan.window_steps})"
        return f"/{load}"

    def _total(self, projection: PlannedProjection, found: list[Term]) -> str:
        closed: dict[Any, list[str]] = {}
        rest: dict[tuple[Any, int], Any] = {}
        for term in found:
            if code := self._closed(projection, term):
                closed.setdefault(term.coefficient, []).append(code)
            else:
                rest[term.coefficient, term.power] = rest.get((term.coefficient, term.power), 0) + term.local
        for (coefficient, power), local in rest.items():
            closed.setdefault(coefficient, []).append(self._stepwise(projection, power, local))
        if projection.target.tied:
            next(iter(closed.values())).append(_MIRRORED)
        return " + ".join(f"({as_code(factor)})*({' + '.join(sums)})" for factor, sums in closed.items())

    def _closed(self, projection: PlannedProjection, term: Term) -> str | None:
        site, taus = self.sites[projection.group_name], self.plan.taus
        shapes: dict[Any, Ramp | Trace] = {}
        if site.drive_is_ramp:
            shapes[symbolic("drive")] = Ramp("win_drive_this", "win_drive_next")
        if site.feedback_tau is not None:
            shapes[symbolic("feedback")] = Trace("feedback", site.feedback_tau)
        if projection.target.is_exponential:
            shapes[symbolic("z_j")] = Trace("neuron", taus.index(projection.target.tau))
        source: Ramp | Trace = Ramp("win_drive_this_pre", "win_drive_next_pre")
        if not projection.source.is_images:
            source = Trace("source", taus.index(projection.source.tau))
        signals: list[Ramp | Trace | None] = [source] * term.power
        for factor in sympy.Mul.make_args(term.local) if term.local != 1 else ():
            base, exponent = factor.as_base_exp()
            signals += [shapes.get(base)] * int(exponent) if exponent in (1, 2) else [None]
        code = closed_sum(signals)
        return None if code == "win_sum_feedback_z" and not self._recurrent(site) else code

    def _recurrent(self, site: Site) -> list[PlannedProjection]:
        return [
            projection
            for projection in site.projections
            if projection.source is site.population and projection.potential == "feedback"
        ]

    def _stepwise(self, projection: PlannedProjection, power: int, local: Any) -> str:
        """The compartment sums its function at each step, weighted by each shape that the source has."""
        site, sheet, known = (
            self.sites[projection.group_name],
            self.sheets[projection.name],
            self.stepwise_terms[projection.name],
        )
        known.append(code := as_code(local))
        name, code = (
            f"{projection.name}_{len(known)}",
            word_substitute(code, {"z_j": "win_z" if projection.on_dendrites else "z"}),
        )

        def summed(shape: str, share: str) -> str:
            site.declare(variable := f"win_sum_{name}_{shape}")
            site.add("accumulate", f"{variable} += {share}*({code})")
            return variable

        if not power:
            return summed("plain", "1")
        if projection.source.is_images:
            this, following = summed("this", "(1 - win_fade)"), summed("next", "win_fade")
            return f"win_drive_this_pre*{this} + win_drive_next_pre*{following}"
        total = summed("decay", f"win_decay_{self.plan.taus.index(projection.source.tau)}")
        sheet.declare(before := f"win_before_{len(known)}")
        sheet.add("note", f"{before} += {self._jump(projection)}*{total}")
        return f"win_level_pre*{total} - {before}"

    def _jump(self, projection: PlannedProjection) -> str:
        return f"{projection.source.amplitude}*win_jump_{self.plan.taus.index(projection.source.tau)}"

    def _loss(self, site: Site) -> None:
        decoder = site.projections[0]
        if decoder.why_stepwise or not site.drive_is_ramp:
            return site.add("accumulate", "squared_error += u**2")
        square = split(symbolic("(drive + feedback)**2"), "z_k", {"drive", "feedback"}, set())
        site.add("close", f"squared_error += {self._total(decoder, square)}")

    def _gather(self, site: Site) -> None:
        """What only F reads is gathered while W learns, which saves a pass over the weights."""
        feedback = [
            projection
            for projection in site.projections
            if projection.potential == "feedback" and not projection.why_stepwise
        ]
        reads = {
            projection: get_identifiers(self.sheets[projection.name].text("learn")) for projection in site.projections
        }
        early = get_identifiers(site.text("close")).union(*(reads[projection] for projection in feedback))
        for name in sorted(GATHERED.keys() & early.union(*reads.values())):
            site.declare(name)
            for projection in self._recurrent(site)[:1] if name == "win_sum_feedback_z" else feedback:
                added = GATHERED[name].format(
                    W=projection.signed_weight, neuron="soma_index" if projection.on_dendrites else "j"
                )
                self.sheets[projection.name].code.setdefault("gather" if name in early else "learn", []).insert(
                    0, f"{name} += {added}"
                )
        for projection in site.projections:
            if "win_sum_feedback_decay" in get_identifiers(
                "\n".join(map(self.sheets[projection.name].text, ("gather", "learn")))
            ):
                site.declare("win_sum_feedback_decay")

    def _can_wait(self, site: Site) -> bool:
        """Whether nothing reads these dendrites' feedback until the window closes."""
        dendrite = site.population.dendrite
        if not (self.plan.sealed and site.is_dendrites and dendrite) or self.sites[site.population.name].axial:
            return False
        if site.text("accumulate") or dendrite.derivatives or dendrite.flagged(ONCE_A_STEP):
            return False
        for projection in site.projections:
            allowed = {"win_before_feedback"} if projection.potential == "feedback" else set()
            if (
                projection.why_stepwise
                or (allowed and projection.source.is_images)
                or self._noted(projection) - allowed
            ):
                return False
        return True

    def _noted(self, projection: PlannedProjection) -> set[str]:
        sheet = self.sheets[projection.name]
        read = get_identifiers(f"{sheet.text('gather')}\n{sheet.text('learn')}")
        return {name for name in read if name.startswith("win_before_")}

    def _transmit(self, projection: PlannedProjection) -> None:
        site, sheet, weight = self.sites[projection.group_name], self.sheets[projection.name], projection.signed_weight
        ends = ["", "_soma"] if projection in self.sites[projection.target.name].passed else [""]
        if "sum_F2" in projection.rule.reads:
            site.declare(f"win_{projection.name}_norm")
            sheet.add("open", f"sum_F2 += {weight}**2")
        if projection.source.is_images:
            for end in ends:
                sheet.add("open", *(f"win_drive_{x}{end} += {weight}*win_drive_{x}_pre" for x in ("this", "next")))
            return
        jump, rest = self._jump(projection), f"win_rest_decay_{self.plan.taus.index(projection.source.tau)}"
        if projection in self.replayed and ends.count("_soma"):
            self.summed[projection.name], ends = Sheet(), [""]
            self.summed[projection.name].declare("W")
        for slot, level in (("carry", "win_level_pre"), ("transmit", jump)):
            if projection.name in self.summed:
                self.summed[projection.name].add(slot, f"{site.level(projection)} += W*{level}")
            sheet.add(slot, *(f"{site.level(projection)}{end} += {weight}*{level}" for end in ends))
            if projection.potential == "feedback" and "win_sum_feedback_decay" in site.lines:
                sheet.add(slot, f"win_sum_feedback_decay += {weight}*{level}*{rest}")
        if projection.source.tied and projection.weight == "D":
            sheet.add("open", *(f"win_drive_{x}_pre += D*win_drive_{x}_post" for x in ("this", "next")))
        feedback = f"win_sum_feedback_decay{{0}} - win_feedback_level_{site.feedback_tau}{{0}}*{rest}"
        so_far = {
            "win_before_feedback": feedback.format(""),
            "win_before_z": f"win_sum_z_decay_soma - win_level_soma*{rest}",
        }
        for name in sorted(so_far.keys() & self._noted(projection)):
            sheet.declare(name)
            sheet.add("note", f"{name} += {jump}*({so_far[name]})")
        if self.plan.sealed:  # The device keeps what is noted, for those sources alone that fire.
            return
        if projection.target.tied:
            sheet.add("note_post", f"win_before_feedback += {jump}*({feedback.format('_pre')})")
        sheet.add("learn", *(f"{name} = 0" for name in sheet.lines if name.startswith("win_before_")))
