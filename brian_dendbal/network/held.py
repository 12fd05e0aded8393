"""The work of held weights: when a window opens, when a spike arrives, and when the window closes.

Opening and closing are events, so there is one clock and no drift. Silent sources miss those that add nothing.
"""

from collections.abc import Mapping
from typing import Any

import sympy
from brian2.utils.stringtools import get_identifiers, word_substitute

from ..spec.strings import ONCE_A_STEP, as_code, names_in, symbolic
from .counters import LARGE_CHANGE, Counter
from .holding import counters_of, jump_counter, range_counter
from .layout import Blueprint, Link
from .sheets import Sheet, Site
from .terms import Term, split, terms
from .window_sums import GATHERED, TRACE_SUMS, Ramp, Trace, closed_sum, trace_code

# The sum of z_j*u_k, which a tied population's W takes beside that of z_k*u_j.
_MIRRORED = (
    "win_level_post*win_sum_feedback_decay_pre"
    " + win_drive_this_pre*win_sum_z_this_post + win_drive_next_pre*win_sum_z_next_post"
)


class Window:
    """Writes that work into the sheets of the sites and of the links."""

    def __init__(self, blueprint: Blueprint, sites: Mapping[str, Site], sheets: Mapping[str, Sheet]) -> None:
        self.blueprint, self.sites, self.sheets = blueprint, sites, sheets
        self.speeds: set[str] = set()  # Those that a burst of spikes can lower.
        self.stepwise_terms: dict[str, list[str]] = {link.name: [] for link in blueprint.held}
        for layer in blueprint.layers:
            if layer.is_exponential and blueprint.held:
                tau = blueprint.taus.index(layer.tau)
                opening, arriving = trace_code(tau, f"{layer.amplitude}*win_jump_{tau}")
                sites[layer.name].declare(*TRACE_SUMS)
                sites[layer.name].add("open", opening)
                sites[layer.name].add("arrive", arriving)
        for link in blueprint.held:
            self._learn(link)
            self._check_ranges(link)
        for site in sites.values():
            if site.layer.is_images:
                self._loss(site)
            self._gather(site)
        self.replayed = [link for site in sites.values() if self._can_wait(site) for link in site.links]
        self.replayed = [link for link in self.replayed if link.role == "feedback"]
        self.summed: dict[str, Sheet] = {}  # For a replayed link, the sum over each neuron's compartments.
        for link in blueprint.held:
            self._transmit(link)
        counters = {counter.variable for counter in counters_of(blueprint)}
        for site in sites.values():
            kept = {*TRACE_SUMS, *counters, *(("win_drive_this", "win_drive_next") if site.layer.is_images else ())}
            site.add("open", *(f"{name} = 0" for name in site.lines if name.startswith("win_") and name not in kept))

    def _learn(self, link: Link) -> None:
        """Each variable takes the sum of its stepwise changes over the window."""
        rule, changes = link.rule, {}
        for variable in rule.derivatives:
            if found := terms(link, variable):
                changes[variable] = f"learning*dt{self._brake(link, found)}*({self._total(link, found)})"
        statements = [f"win_{name}_change = {code}" for name, code in changes.items()]
        # With 1/F held, each window adds its change squared to F**2, and nothing in the rule takes that back.
        # Factors taken halfway through the change add nothing. sum_F2 is not known there.
        own = [symbolic(name) for name in changes]
        driven = [term for name in changes for term in terms(link, name) if term.is_driven]
        if "sum_F2" not in rule.reads and not all(term.coefficient.is_polynomial(*own) for term in driven):
            halfway = {name: f"win_{name}_half" for name in changes}
            statements += [f"{halfway[x]} = {self._moved(link, x, '0.5*')}" for x in changes]
            statements += [f"win_{name}_change = {word_substitute(code, halfway)}" for name, code in changes.items()]
        if link.checks_changes:
            large = [f"abs(win_{x}_change) > {LARGE_CHANGE}*clip(abs({x}), 1, inf)" for x in changes]
            statements.append(self._count(jump_counter(self.blueprint, link), " or ".join(large), link.masked))
        self.sheets[link.name].add("learn", *statements, *(f"{x} = {self._moved(link, x)}" for x in changes))

    def _check_ranges(self, link: Link) -> None:
        """Count when a name is outside the range over which the rule is shown to be slow."""
        for name in link.ranged:
            counter, limit = range_counter(link, name), link.range_of(name)
            if name in link.rule.variables or name == "sum_F2":
                self.sheets[link.name].add("learn", self._count(counter, f"abs({name}) > {limit}", link.masked))
            elif name == link.signal and link.source.is_images:  # A pixel lies between its values in two images.
                outside = f"abs(win_drive_this) > {limit} or abs(win_drive_next) > {limit}"
                self.sites[counter.group].add("close", self._count(counter, outside))
            else:
                variable = {link.signal: "z", "z_j": "win_z" if link.on_dendrites else "z"}.get(name, name)
                self.sites[counter.group].add("accumulate", self._count(counter, f"abs({variable}) > {limit}"))

    def _count(self, counter: Counter, condition: str, masked: bool = False) -> str:
        """The statement that raises a counter while the network learns. Absent synapses do not count."""
        self.sites[counter.group].declare(counter.variable)
        return f"{counter.variable} += learning*{'connected*' if masked else ''}int({condition})"

    def _moved(self, link: Link, variable: str, share: str = "") -> str:
        code = f"{variable} + {share}win_{variable}_change"
        return link.constrained(code) if variable == link.weight else code

    def _brake(self, link: Link, found: list[Term]) -> str:
        """In a burst of spikes, held weights would overshoot the balance at which stepwise ones stop.

        Past the upper bound, stepwise ones overshoot too.
        """
        rates = [names_in(term.coefficient) & self.blueprint.rates for term in found if term.is_driven]
        speeds = sorted({name for names in rates for name in names or [f"win_speed_{link.name}"]})
        self.speeds |= {*speeds}
        load = "1"
        for speed in speeds:
            load = f"clip({speed}*dt*win_activity, {load}, {self.blueprint.window_steps})"
        return f"/{load}"

    def _total(self, link: Link, found: list[Term]) -> str:
        closed: dict[Any, list[str]] = {}
        rest: dict[tuple[Any, int], Any] = {}
        for term in found:
            if code := self._closed(link, term):
                closed.setdefault(term.coefficient, []).append(code)
            else:
                rest[term.coefficient, term.power] = rest.get((term.coefficient, term.power), 0) + term.local
        for (coefficient, power), local in rest.items():
            closed.setdefault(coefficient, []).append(self._stepwise(link, power, local))
        if link.target.tied:
            next(iter(closed.values())).append(_MIRRORED)
        return " + ".join(f"({as_code(factor)})*({' + '.join(sums)})" for factor, sums in closed.items())

    def _closed(self, link: Link, term: Term) -> str | None:
        site, taus = self.sites[link.site], self.blueprint.taus
        shapes: dict[Any, Ramp | Trace] = {}
        if site.drive_is_ramp:
            shapes[symbolic("drive")] = Ramp("win_drive_this", "win_drive_next")
        if site.feedback_tau is not None:
            shapes[symbolic("feedback")] = Trace("feedback", site.feedback_tau)
        if link.target.is_exponential:
            shapes[symbolic("z_j")] = Trace("neuron", taus.index(link.target.tau))
        source: Ramp | Trace = Ramp("win_drive_this_pre", "win_drive_next_pre")
        if not link.source.is_images:
            source = Trace("source", taus.index(link.source.tau))
        signals: list[Ramp | Trace | None] = [source] * term.power
        for factor in sympy.Mul.make_args(term.local) if term.local != 1 else ():
            base, exponent = factor.as_base_exp()
            signals += [shapes.get(base)] * int(exponent) if exponent in (1, 2) else [None]
        code = closed_sum(signals)
        return None if code == "win_sum_feedback_z" and not self._recurrent(site) else code

    def _recurrent(self, site: Site) -> list[Link]:
        return [link for link in site.links if link.source is site.layer and link.role == "feedback"]

    def _stepwise(self, link: Link, power: int, local: Any) -> str:
        """The compartment sums its function at each step, weighted by each shape that the source has."""
        site, sheet, known = self.sites[link.site], self.sheets[link.name], self.stepwise_terms[link.name]
        known.append(code := as_code(local))
        name, code = f"{link.name}_{len(known)}", word_substitute(code, {"z_j": "win_z" if link.on_dendrites else "z"})

        def summed(shape: str, share: str) -> str:
            site.declare(variable := f"win_sum_{name}_{shape}")
            site.add("accumulate", f"{variable} += {share}*({code})")
            return variable

        if not power:
            return summed("plain", "1")
        if link.source.is_images:
            this, following = summed("this", "(1 - win_fade)"), summed("next", "win_fade")
            return f"win_drive_this_pre*{this} + win_drive_next_pre*{following}"
        total = summed("decay", f"win_decay_{self.blueprint.taus.index(link.source.tau)}")
        sheet.declare(before := f"win_before_{len(known)}")
        sheet.add("note", f"{before} += {self._jump(link)}*{total}")
        return f"win_level_pre*{total} - {before}"

    def _jump(self, link: Link) -> str:
        return f"{link.source.amplitude}*win_jump_{self.blueprint.taus.index(link.source.tau)}"

    def _loss(self, site: Site) -> None:
        decoder = site.links[0]
        if decoder.stepped or not site.drive_is_ramp:
            return site.add("accumulate", "squared_error += u**2")
        square = split(symbolic("(drive + feedback)**2"), "z_k", {"drive", "feedback"}, set())
        site.add("close", f"squared_error += {self._total(decoder, square)}")

    def _gather(self, site: Site) -> None:
        """What only F reads is gathered while W learns, which saves a pass over the weights."""
        feedback = [link for link in site.links if link.role == "feedback" and not link.stepped]
        reads = {link: get_identifiers(self.sheets[link.name].text("learn")) for link in site.links}
        early = get_identifiers(site.text("close")).union(*(reads[link] for link in feedback))
        for name in sorted(GATHERED.keys() & early.union(*reads.values())):
            site.declare(name)
            for link in self._recurrent(site)[:1] if name == "win_sum_feedback_z" else feedback:
                added = GATHERED[name].format(W=link.signed_weight, neuron="soma_index" if link.on_dendrites else "j")
                self.sheets[link.name].code.setdefault("gather" if name in early else "learn", []).insert(
                    0, f"{name} += {added}"
                )
        for link in site.links:
            if "win_sum_feedback_decay" in get_identifiers(
                "\n".join(map(self.sheets[link.name].text, ("gather", "learn")))
            ):
                site.declare("win_sum_feedback_decay")

    def _can_wait(self, site: Site) -> bool:
        """Whether nothing reads these dendrites' feedback until the window closes."""
        dendrite = site.layer.dendrite
        if not (self.blueprint.sealed and site.is_dendrites and dendrite) or self.sites[site.layer.name].axial:
            return False
        if site.text("accumulate") or dendrite.derivatives or dendrite.flagged(ONCE_A_STEP):
            return False
        for link in site.links:
            allowed = {"win_before_feedback"} if link.role == "feedback" else set()
            if link.stepped or (allowed and link.source.is_images) or self._noted(link) - allowed:
                return False
        return True

    def _noted(self, link: Link) -> set[str]:
        sheet = self.sheets[link.name]
        read = get_identifiers(f"{sheet.text('gather')}\n{sheet.text('learn')}")
        return {name for name in read if name.startswith("win_before_")}

    def _transmit(self, link: Link) -> None:
        site, sheet, weight = self.sites[link.site], self.sheets[link.name], link.signed_weight
        ends = ["", "_soma"] if link in self.sites[link.target.name].passed else [""]
        if "sum_F2" in link.rule.reads:
            site.declare(f"win_{link.name}_norm")
            sheet.add("open", f"sum_F2 += {weight}**2")
        if link.source.is_images:
            for end in ends:
                sheet.add("open", *(f"win_drive_{x}{end} += {weight}*win_drive_{x}_pre" for x in ("this", "next")))
            return
        jump, rest = self._jump(link), f"win_rest_decay_{self.blueprint.taus.index(link.source.tau)}"
        if link in self.replayed and ends.count("_soma"):
            self.summed[link.name], ends = Sheet(), [""]
            self.summed[link.name].declare("W")
        for slot, level in (("carry", "win_level_pre"), ("transmit", jump)):
            if link.name in self.summed:
                self.summed[link.name].add(slot, f"{site.level(link)} += W*{level}")
            sheet.add(slot, *(f"{site.level(link)}{end} += {weight}*{level}" for end in ends))
            if link.role == "feedback" and "win_sum_feedback_decay" in site.lines:
                sheet.add(slot, f"win_sum_feedback_decay += {weight}*{level}*{rest}")
        if link.source.tied and link.weight == "D":
            sheet.add("open", *(f"win_drive_{x}_pre += D*win_drive_{x}_post" for x in ("this", "next")))
        feedback = f"win_sum_feedback_decay{{0}} - win_feedback_level_{site.feedback_tau}{{0}}*{rest}"
        so_far = {
            "win_before_feedback": feedback.format(""),
            "win_before_z": f"win_sum_z_decay_soma - win_level_soma*{rest}",
        }
        for name in sorted(so_far.keys() & self._noted(link)):
            sheet.declare(name)
            sheet.add("note", f"{name} += {jump}*({so_far[name]})")
        if self.blueprint.sealed:  # The device keeps what is noted, for those sources alone that fire.
            return
        if link.target.tied:
            sheet.add("note_post", f"win_before_feedback += {jump}*({feedback.format('_pre')})")
        sheet.add("learn", *(f"{name} = 0" for name in sheet.lines if name.startswith("win_before_")))
