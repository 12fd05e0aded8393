"""The equations and statements of every group and projection. With no projection held, this is the stepwise form."""

from dataclasses import replace

import numpy as np
from brian2.utils.stringtools import get_identifiers

from ..spec.strings import EVENT_DRIVEN, ONCE_A_STEP, Line, Statement, is_noise, join, new_value
from .checks import POTENTIALS
from .held import Window
from .layout import Blueprint, Layer, Link
from .sheets import Sheet, Site


class Draft:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.sites: dict[str, Site] = {}
        for layer in blueprint.layers:
            dendrites = Site(blueprint, layer, None, True) if layer.dendrite else None
            self.sites |= {site.name: site for site in (Site(blueprint, layer, dendrites, False), dendrites) if site}
        self.sheets = {link.name: Sheet() for link in blueprint.links}
        self.window = Window(blueprint, self.sites, self.sheets)
        for link in blueprint.links:
            self._link(link)
        for site in self.sites.values():
            self._site(site)

    def _site(self, site: Site) -> None:
        layer = site.layer
        own = layer.dendrite if site.is_dendrites else layer.neuron
        site.lines |= own.lines if own else {}
        if site.is_dendrites or layer.has_soma or layer.is_images:
            self._potentials(site)
        if not site.is_dendrites and not layer.is_images:
            site.threshold = own.threshold if own else None
            self._trace(site)
        elif own:
            site.lines["win_soma"] = Line("win_soma", unit="integer", flags=("constant",))
            if "z_j" in own.reads:
                site.declare("z_j")
                site.add("input", "z_j = win_z")
            if any(link.rule.blocks.get("on_post") for link in site.links):  # Dendrites fire with their neuron.
                site.declare("win_relayed")
                site.add("reset", "win_relayed = 0")
                site.threshold = "win_relayed > 0"

    def _link(self, link: Link) -> None:
        rule, sheet, site = link.rule, self.sheets[link.name], self.sites[link.site]
        for name, line in rule.lines.items():
            if not link.stepped:
                flags = tuple(flag for flag in line.flags if flag in ("shared", "constant"))
                line = replace(line, flags=flags, **dict(kind="parameter", code="") if name in rule.variables else {})
            elif name in rule.derivatives and EVENT_DRIVEN not in line.flags:
                line = replace(line, code=f"learning*({line.code})", flags=tuple({*line.flags, "clock-driven"}))
            sheet.lines[name] = line
        if link.on_dendrites:
            sheet.lines["soma_index"] = Line("soma_index", unit="integer", flags=("constant",))
        if not link.stepped:
            return
        sheet.define(f"{site.part(link.name)}_post", f"{link.signed_weight}*{link.signal}", "summed")
        if "sum_F2" in rule.reads:
            site.declare(f"win_{link.name}_norm")
            sheet.define(f"win_{link.name}_norm_post", f"{link.signed_weight}**2", "summed")
        if link.source.tied and link.weight == "D":
            for role in ("drive", "feedback"):
                sheet.define(f"{role}_pre", f"D*{role}_post", "summed")
        for slot, block in rule.blocks.items():
            sheet.add(slot, *(_while_learning(statement, link) for statement in block))
            if any(name == link.weight for name, _, _ in block):
                sheet.add(slot, *constraint(link))

    def can_lag(self, link: Link) -> bool:
        """Whether a stepped rule may wait for the next step's sum, so that both share one pass over the weights."""
        rule, lines = link.rule, self.sites[link.site].lines
        if not (self.blueprint.sealed and link.stepped and link.on_dendrites and link.role == "feedback"):
            return False
        # Of all that it could read of its target, only a stored u is still unchanged by then.
        own = rule.lines.keys() | self.blueprint.values.keys() | self.blueprint.namespace.keys()
        reads = rule.reads & (lines.keys() | {"z_j"}) - own
        is_plain = not (rule.written or rule.flagged(ONCE_A_STEP) or any(map(is_noise, rule.reads)))
        return is_plain and reads <= {"u"} and "u" in get_identifiers(self.sites[link.site].text("store"))

    def _potentials(self, site: Site) -> None:
        """They are stored at every step if some work at every step needs them, and otherwise computed when read."""
        layer, own = site.layer, site.layer.dendrite if site.is_dendrites else site.layer.neuron
        integrated = own and any(get_identifiers(line.code) & POTENTIALS for line in own.lines.values())
        stored = site.summed or (integrated and own and own.derivatives) or (layer.is_images and layer.variable)
        potentials = {role: " + ".join(parts) or "0" for role, parts in site.parts.items()}
        if layer.is_images:
            site.declare("squared_error", *(["x"] if stored else []))
            site.add("input", *[f"x = {'win_copied' if layer.variable else potentials['drive']}"] * bool(stored))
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
        layer = site.layer
        site.declare("z")
        if layer.neuron:
            site.add("reset", join(layer.neuron.blocks.get("reset", [])))
            site.add("step", join(layer.neuron.blocks.get("step", [])))
        if layer.variable:
            site.lines["win_copied"] = Line("win_copied", flags=("linked",))
            site.add("copy", "z = win_copied")
            return
        varied = isinstance(layer.tau, np.ndarray)
        site.declare(*["win_kept", "win_amplitude"] * varied)
        share, amplitude = (
            ("win_kept", "win_amplitude") if varied else (kept(self.blueprint, layer).item(), layer.amplitude)
        )
        site.add("step", f"z *= {share}")
        site.add("reset" if layer.delay_steps == 1 else "delayed", f"z += {amplitude}")
        # A shift register, unlike a spike queue, is state that a checkpoint can hold.
        shifts, due = list[str](), "(0)"
        for word, digits in layer.transit_words().items():
            carry, due = due, f"({word} >= {2.0 ** (digits - 1)})"
            site.declare(word)
            shifts.insert(0, f"{word} = 2*{word} - {2.0**digits}*int{due} + int{carry}")
        site.add("step", *shifts)
        site.add("reset", *["in_transit_0 += 1"] * bool(shifts))
        site.events = {"arrival": due} if shifts else {}


def kept(blueprint: Blueprint, layer: Layer) -> np.ndarray:
    """The share of a trace that is left after one step."""
    return np.exp(-float(blueprint.parameters.dt) / np.asarray(layer.tau))


def constraint(link: Link) -> list[str]:
    code = link.constrained(link.weight)
    return [] if code == link.weight else [f"{link.weight} = {code}"]


def _while_learning(statement: Statement, link: Link) -> str:
    name, operator, code = statement
    if name not in link.rule.variables:
        return " ".join(statement)
    unit, new = link.rule.lines[name].unit, new_value(statement)
    if unit == "boolean":
        return f"{name} = (learning > 0 and {new}) or (learning <= 0 and {name})"
    on = "int(learning > 0)" if unit == "integer" else "learning"
    return (
        f"{name} {operator} {on}*({code})" if operator in ("+=", "-=") else f"{name} = {on}*{new} + (1 - {on})*{name}"
    )
