"""The usual spike-timing rules, to compare the paper's with. r is an input's trace, and o the neuron's."""

from collections.abc import Mapping

from brian2 import Hz, ms

from .parts import Rule
from .voltage_rules import CLOPATH, CLOPATH_HIPPOCAMPUS, GRAUPNER, GRAUPNER_CORTEX, MEISSNER_BERNARD

_PAIR_TIMES = dict(tau_plus=16.8 * ms, tau_minus=33.7 * ms)


def _equations(weight: str, **time_constants: str) -> str:
    """Write the equations of a weight and of decaying traces, which are given as trace="its time constant"."""
    lines = [f"{weight} : 1"]
    for trace, tau in time_constants.items():
        lines.append(f"d{trace}/dt = -{trace}/{tau} : 1 (event-driven)")
    return "\n".join(lines)


def _pair_rule(nearest: bool, soft: bool) -> Rule:
    """Make a pair-based rule (Morrison, Diesmann and Gerstner 2008).

    With `nearest`, a spike pairs only with the other side's latest one. With `soft`, changes shrink as F nears 0 or
    F_max.
    """
    depression = "A_minus*o"
    potentiation = "A_plus*r"
    constants = dict(A_plus=5e-3, A_minus=3e-3, **_PAIR_TIMES)
    if soft:
        depression += "*F"
        potentiation += "*(F_max - F)"
        constants["F_max"] = 2.0
    trace_update = "= 1" if nearest else "+= 1"
    return Rule(
        _equations("F", r="tau_plus", o="tau_minus"),
        on_pre=f"F -= {depression}\nr {trace_update}",
        on_post=f"F += {potentiation}\no {trace_update}",
        constants=constants,
    )


RULES: Mapping[str, Rule] = {
    "pair": _pair_rule(nearest=False, soft=False),
    "pair_nearest": _pair_rule(nearest=True, soft=False),
    "pair_soft": _pair_rule(nearest=False, soft=True),
    "pair_nearest_soft": _pair_rule(nearest=True, soft=True),
    # Pfister and Gerstner 2006, all-to-all, with their values for visual cortex.
    "triplet": Rule(
        _equations("F", r1="tau_plus", r2="tau_x", o1="tau_minus", o2="tau_y"),
        on_pre="F -= o1*(A2_minus + A3_minus*r2)\nr1 += 1\nr2 += 1",
        on_post="F += r1*(A2_plus + A3_plus*o2)\no1 += 1\no2 += 1",
        constants=dict(A2_plus=5e-10, A3_plus=6.2e-3, A2_minus=7e-3, A3_minus=2.3e-4)
        | dict(**_PAIR_TIMES, tau_x=101 * ms, tau_y=125 * ms),
    ),
    # Vogels, Sprekeler, Zenke, Clopath and Gerstner 2011. Inhibition is a negative W, so it grows as W falls.
    "vogels": Rule(
        _equations("W", r="tau_inhibitory", o="tau_inhibitory"),
        on_pre="W -= A_inhibitory*(o - 2*target_rate*tau_inhibitory)\nr += 1",
        on_post="W -= A_inhibitory*r\no += 1",
        bounds=(None, 0),
        constants=dict(A_inhibitory=1e-4, tau_inhibitory=20 * ms, target_rate=5 * Hz),
    ),
    "clopath": CLOPATH,
    "clopath_hippocampus": CLOPATH_HIPPOCAMPUS,
    "meissner_bernard": MEISSNER_BERNARD,
    "graupner": GRAUPNER,
    "graupner_cortex": GRAUPNER_CORTEX,
}
