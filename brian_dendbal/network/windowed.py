"""The windowed form: weights are held for a window, then take the sum of its stepwise changes.

Spikes and thresholds still run at every step. Synapses work only when a window opens, when a spike
arrives and when the window closes. Opening and closing are events, so there is one clock and no drift.
"""

import numpy as np
from brian2 import Clock, NeuronGroup, ms
from brian2.parsing.sympytools import str_to_sympy
from brian2.utils.stringtools import get_identifiers

from ..spec.schemes import DECODER
from .blueprint import Blueprint
from .parts import Parts, RowSynapses, Workshop, link_to_soma
from .rules import Rule, expand
from .window_sums import GATHERED, rule_update, window_sum, window_tables

_SCRATCH = ("win_ea", "win_eb", "win_G", "win_H", "sum_F2", *GATHERED)
_TRACE_SUMS = ("win_c", "win_a", "win_b", "win_h", "win_zz")
COMPARTMENT = "".join(f"{name} : 1\n" for name in _SCRATCH) + (
    "drive = win_ea + fade*(win_eb - win_ea) : 1\nfeedback = win_G*win_decay : 1\nu = drive + feedback : 1\n"
)
_CLEAR = "\n".join(f"{name} = 0" for name in _SCRATCH)
_TRACE = "".join(f"{name} : 1\n" for name in _TRACE_SUMS) + "z = win_c*win_decay : 1"
_OPEN_TRACE = "win_a = win_c*win_A0\nwin_b = win_c*win_B0\nwin_h = win_c*win_R0\nwin_zz = win_c*win_h"
_SPIKE_IN_TRACE = """win_zz += (2*win_c + win_dc)*win_dc*win_R
win_c += win_dc
win_a += win_dc*win_A
win_b += win_dc*win_B
win_h += win_dc*win_R"""
_OPEN_INPUT = "win_ea = image_table(image_row*dt, i)\nwin_eb = image_table(((image_row + 1) % image_count)*dt, i)"

_OPEN, _CLOSE = {"open": "win_opens > 0"}, {"close": "win_closes > 0"}
# Each pathway's event, slot and order. A spike must first note the sums so far, and only then add to them.
_PATHWAYS = {
    "open": ("open", "before_start", 3),
    "note": ("arrival", "synapses", 0),
    "note_post": ("arrival", "synapses", 0),
    "transmit": ("arrival", "synapses", 1),
    "gather": ("close", "after_end", 1),
    "learn": ("close", "after_end", 3),
}
# W = -D^T D follows from the decoder's rule as -eta_D*(z_k*u_j + z_j*u_k), without a matrix product.
_ANALYTIC_W = "dW/dt = -eta_D*z_k*u : 1"
_ANALYTIC_MIRROR = "W -= learning*dt*eta_D*(win_c_post*win_H_pre + win_ea_pre*win_a_post + win_eb_pre*win_b_post)"


def build_windowed(blueprint: Blueprint, images: np.ndarray, clock: Clock) -> tuple[Workshop, Parts]:
    scheme = blueprint.scheme
    shop = Workshop(blueprint, images, clock, window_tables(blueprint))

    decoding = "x = drive : 1\nx_hat = -feedback : 1\nsquared_error : 1"
    inputs = shop.group("inputs", blueprint.inputs, COMPARTMENT + decoding, events=_OPEN | _CLOSE)
    loss = f"squared_error += {window_sum(expand(str_to_sympy('u**2')))}"
    _on_window(inputs, open=_OPEN_INPUT, close=f"{loss}\n{_CLEAR}")
    neurons = shop.neurons(COMPARTMENT + _TRACE, _SPIKE_IN_TRACE, "", _OPEN | _CLOSE)
    _on_window(neurons, open=_OPEN_TRACE, close=f"win_c *= win_carry\n{_CLEAR}")
    _measure_activity(shop, neurons)

    code = _recurrent_code(Rule(DECODER), "(-D)", "", gather_apart=loss)
    dendrites = dendritic = somatic = feedforward = None
    if scheme.analytic:
        code["open"] += "\nwin_ea_pre += D*win_ea_post\nwin_eb_pre += D*win_eb_post"
    decoder = _synapses(shop, "decoder", neurons, inputs, Rule(DECODER), code)

    if not scheme.feedforward:
        code = _recurrent_code(Rule(_ANALYTIC_W), "W", "j")
        code["note_post"] = "win_acc += win_dc*(win_G_pre*win_R - win_H_pre)"
        code["learn"] += f"\n{_ANALYTIC_MIRROR}"
        somatic = _synapses(shop, "somatic", neurons, neurons, Rule(_ANALYTIC_W), code)
        return shop, Parts(inputs, neurons, dendrites, feedforward, dendritic, somatic, decoder)

    input_rule = Rule(scheme.feedforward)
    input_code = {"open": "win_ea += F*win_ea_pre\nwin_eb += F*win_eb_pre", "learn": rule_update(input_rule)}
    if "sum_F2" in input_rule.reads:
        input_code["open"] += "\nsum_F2 += F**2"
    if scheme.dendritic:
        dendrites = shop.group("dendrites", blueprint.compartments * len(neurons), COMPARTMENT, events=_CLOSE)
        _on_window(dendrites, close=_CLEAR)
        input_code["open"] += "\nwin_ea_soma += F*win_ea_pre\nwin_eb_soma += F*win_eb_pre"
        code = _recurrent_code(Rule(scheme.dendritic), "W", "soma_index", gather=input_code["learn"])
        if not scheme.somatic:
            code["open"] += "\nwin_G_soma += W*win_c_pre"
            code["transmit"] += "\nwin_G_soma += W*win_dc"
        dendritic = _synapses(shop, "dendritic", neurons, dendrites, Rule(scheme.dendritic), code)
    if scheme.somatic:
        code = _recurrent_code(Rule(scheme.somatic), "W", "j", "" if scheme.dendritic else input_code["learn"])
        somatic = _synapses(shop, "somatic", neurons, neurons, Rule(scheme.somatic), code)
    target = neurons if dendrites is None else dendrites
    feedforward = _synapses(shop, "feedforward", inputs, target, input_rule, input_code, neurons)
    feedforward.learn.order += 1  # It reads what the recurrent synapses gather as they learn.
    return shop, Parts(inputs, neurons, dendrites, feedforward, dendritic, somatic, decoder)


def _measure_activity(shop: Workshop, neurons: NeuronGroup) -> None:
    """As a window closes, `win_activity` becomes its sum of all z**2, which limits the learning rates."""
    # Synapses cannot write a shared variable, so the sum passes through a plain one.
    tally = shop.group("tally", 1, "win_total : 1\nwin_limited : 1", events=_CLOSE)
    _synapses(shop, "activity", neurons, tally, Rule(""), {"gather": "win_total += win_zz_pre"})
    tally.variables.add_reference("win_result", tally, "win_total", index="0")
    tally.run_regularly("win_activity = win_result", when="after_end", order=2, name="share_activity")
    at_limit = " or ".join(f"eta_{x}*dt*win_total > 0.999" for x in "FIWD")
    _on_window(tally, close=f"win_limited += learning*int({at_limit})\nwin_total = 0")


def _recurrent_code(rule: Rule, weight: str, neuron: str, gather: str = "", gather_apart: str = "") -> dict[str, str]:
    """Pathways for synapses from neurons onto compartments.

    They gather the sums that the code in `gather` reads while they learn, which saves a pass over the
    weights. Sums for `gather_apart`, and those their own rule reads, get a pathway of their own.
    """

    def gathering(names: set[str]) -> list[str]:
        return [f"{x} += {GATHERED[x].format(W=weight, neuron=neuron)}" for x in sorted(names & {*GATHERED})]

    update = rule_update(rule)
    early = get_identifiers(f"{update}\n{gather_apart}")
    note, learn = ["win_acc += win_dc*(win_G*win_R - win_H)"], [update, "win_acc = 0"]
    if "win_pair" in early:
        note.append("win_pair += win_dc*(win_c_soma*win_R - win_h_soma)")
        learn.append("win_pair = 0")
    return {
        "open": f"win_G += {weight}*win_c_pre\nwin_H += {weight}*win_c_pre*win_R0",
        "note": "\n".join(note),
        "transmit": f"win_G += {weight}*win_dc\nwin_H += {weight}*win_dc*win_R",
        "gather": "\n".join(gathering(early)),
        "learn": "\n".join(gathering(get_identifiers(gather) - early) + learn),
    }


def _synapses(
    shop: Workshop,
    name: str,
    source: NeuronGroup,
    target: NeuronGroup,
    rule: Rule,
    code: dict[str, str],
    neurons: NeuronGroup | None = None,
) -> RowSynapses:
    code = {pathway: statements for pathway, statements in code.items() if statements}
    used = get_identifiers("\n".join(code.values()))
    scratch = [f"{variable} : 1" for variable in ("win_acc", "win_pair") if variable in used]
    synapses = shop.synapses(
        name,
        source,
        target,
        "\n".join([rule.equations({}, held_only=True), *scratch]),
        on_pre={pathway: code[pathway] for pathway in code if pathway != "note_post"},
        on_post={pathway: code[pathway] for pathway in code if pathway == "note_post"},
        on_event={pathway: _PATHWAYS[pathway][0].replace("arrival", shop.arrival) for pathway in code},
        delay=dict.fromkeys(code, 0 * ms),  # One shared delay, not an array of zeros for each pathway.
    )
    at_soma = {variable: variable.removesuffix("_soma") for variable in used if variable.endswith("_soma")}
    link_to_soma(synapses, source if neurons is None else neurons, at_soma)
    for pathway in code:
        getattr(synapses, pathway).when, getattr(synapses, pathway).order = _PATHWAYS[pathway][1:]
    return synapses


def _on_window(group: NeuronGroup, **code: str) -> None:
    """Opening comes before anything reads the window, and closing after all synapses have learned."""
    for event, statements in code.items():
        when, detect, run = ("before_start", 1, 2) if event == "open" else ("after_end", 0, 5)
        group.set_event_schedule(event, when=when, order=detect)
        group.run_on_event(event, statements, when=when, order=run)
