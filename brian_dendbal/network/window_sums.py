"""Closed sums over a window of any product of two signals. docs/model.md derives them.

Within a window a trace is win_c*lam**n, and a compartment's feedback is win_G*lam**n. Inputs and drives are
ramps, (1 - fade)*a + fade*b.
"""

import numpy as np
from brian2.utils.stringtools import word_substitute

from .blueprint import Blueprint
from .rules import Rule

Terms = dict[tuple[str, ...], str]

_RAMPS = {"1": ("1", "1"), "x_i": ("win_ea_pre", "win_eb_pre"), "drive": ("win_ea", "win_eb")}
_TRACES = {"z_j": "_soma", "z_k": "_pre"}
TRACE_WITH_FEEDBACK = "win_acc + win_c_pre*win_H"

# Sums that a compartment gathers from its recurrent synapses, with what a synapse of weight W adds.
GATHERED = {
    "win_ya": "{W}*win_a_pre",
    "win_yb": "{W}*win_b_pre",
    "win_yy": f"{{W}}*({TRACE_WITH_FEEDBACK})",
    "win_zy": f"int(i == {{neuron}})*({TRACE_WITH_FEEDBACK})",
}


def window_tables(blueprint: Blueprint) -> dict[str, np.ndarray]:
    """Everything that depends on the step within a presentation alone."""
    lam = np.exp(-float(blueprint.parameters.dt / blueprint.parameters.tau))
    profile = blueprint.parameters.fade_profile()
    windows = []
    for fade in np.array_split(profile, blueprint.windows_per_image):
        step = np.arange(len(fade))
        decay = lam**step
        table = dict(fade=fade, win_decay=decay, win_opens=step == 0, win_closes=step == step[-1])
        table.update(win_dc=1 / (lam * decay), win_carry=lam * decay)
        for name, summand in dict(R=decay**2, A=decay * (1 - fade), B=decay * fade).items():
            remaining = np.cumsum(summand[::-1])[::-1]
            table[f"win_{name}0"], table[f"win_{name}"] = remaining, np.append(remaining[1:], 0)
        for name, summand in dict(aa=(1 - fade) ** 2, ab=(1 - fade) * fade, bb=fade**2).items():
            table[f"win_{name}"] = np.cumsum(summand)
        windows.append(table)
    return {name: np.concatenate([table[name] for table in windows]) for name in windows[0]}


def product_sum(first: str = "1", second: str = "1") -> str:
    """The sum over a window of first*second, which come in the order of `rules.SIGNALS`."""
    if second == "1":
        first, second = second, first
    if first in _RAMPS:
        a, b = _RAMPS[first]
        if second in _RAMPS:
            c, d = _RAMPS[second]
            return f"{a}*{c}*win_aa + ({a}*{d} + {b}*{c})*win_ab + {b}*{d}*win_bb"
        if second in _TRACES:
            return f"{a}*win_a{_TRACES[second]} + {b}*win_b{_TRACES[second]}"
        return f"{a}*win_ya + {b}*win_yb"
    return {
        ("z_j", "z_j"): "win_zz_soma",
        ("z_k", "z_k"): "win_zz_pre",
        ("z_j", "z_k"): "win_pair + win_c_pre*win_h_soma",
        ("z_j", "feedback"): "win_zy",
        ("z_k", "feedback"): TRACE_WITH_FEEDBACK,
        ("feedback", "feedback"): "win_yy",
    }[first, second]


def window_sum(terms: Terms) -> str:
    return " + ".join(f"({factor})*({product_sum(*signals)})" for signals, factor in terms.items())


def rule_update(rule: Rule) -> str:
    """Statements that give each variable the sum of its stepwise changes over the window."""
    moving = [name for name in rule.derivatives if rule.terms(name)]
    sums = {name: f"learning*dt*({window_sum(rule.terms(name))})" for name in moving}
    statements = [f"win_change_{name} = {sums[name]}" for name in moving]
    # With 1/F held, each window adds its change squared to F**2, and nothing in the rule takes that back.
    # Factors taken halfway through the change add nothing. sum_F2 is not known there.
    if not rule.is_polynomial() and "sum_F2" not in rule.reads:
        halfway = {name: f"win_half_{name}" for name in moving}
        statements += [f"{halfway[name]} = {name} + 0.5*win_change_{name}" for name in moving]
        statements += [
            f"win_change_{name} = {word_substitute(rule.spelled_out(sums[name]), halfway)}" for name in moving
        ]
    return "\n".join([*statements, *(f"{name} += win_change_{name}" for name in moving)])
