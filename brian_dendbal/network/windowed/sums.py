"""Closed sums over a window of any product of two signals. docs/model.md derives them.

At step n of a window, a trace is win_level*decay with decay = exp(-n*dt/tau), and so is a sum of such traces.
An image, and a sum of its pixels, is a ramp: (1 - fade)*this + fade*next. `win_sum_a_b` is the sum of a*b over the
whole window if no further spike arrives. `win_before_...` is what that overstates for the steps before a spike.
"""

from dataclasses import dataclass

import numpy as np

from ..plan import Plan


def window_tables(plan: Plan) -> dict[str, np.ndarray]:
    """Everything that depends on the step within a presentation alone. A time constant's number ends its names."""
    windows = []
    for fade in np.array_split(plan.parameters.fade_profile(), plan.windows_per_image):
        step, shares = np.arange(len(fade)), {"this": 1 - fade, "next": fade}
        table = dict(win_fade=fade, win_opens=step == 0, win_closes=step == step[-1])
        for first, second in (("this", "this"), ("this", "next"), ("next", "next")):
            table[f"win_sum_{first}_{second}"] = np.cumsum(shares[first] * shares[second])
        for index, tau in enumerate(plan.taus):
            decay = np.exp(-step * float(plan.parameters.dt) / tau)
            # A spike that arrives as a window opens is in the trace from which the window starts.
            table |= {f"win_decay_{index}": decay, f"win_jump_{index}": (step > 0) / decay}
            for name, share in {**shares, "decay": decay}.items():
                table[f"win_rest_{name}_{index}"] = np.cumsum((decay * share)[::-1])[::-1]
        windows.append(table)
    return {name: np.concatenate([table[name] for table in windows]) for name in windows[0]}


# What is left of a spike after 37 time constants is lost in rounding beside a new one. Such a source is silent.
SILENT = 1e-16
AUDIBLE = f"abs(z) > {SILENT}"
TRACE_SUMS = ("win_level", "win_sum_z_this", "win_sum_z_next", "win_sum_z_decay", "win_sum_z_z")


def trace_code(tau: int, jump: str) -> tuple[str, str]:
    """What a neuron does as a window opens, and as its spike arrives."""
    rests = {f"win_sum_z_{name}": f"win_rest_{name}_{tau}" for name in ("this", "next", "decay")}
    opening = [f"win_level = int({AUDIBLE})*z/win_decay_{tau}"]
    opening += [f"{x} = win_level*{rest}" for x, rest in rests.items()]
    arriving = [f"win_sum_z_z += (2*win_level + {jump})*{jump}*win_rest_decay_{tau}", f"win_level += {jump}"]
    arriving += [f"{x} += {jump}*{rest}" for x, rest in rests.items()]
    return "\n".join([*opening, "win_sum_z_z = win_level*win_sum_z_decay"]), "\n".join(arriving)


@dataclass(frozen=True)
class Ramp:
    this: str = "1"
    next: str = "1"


@dataclass(frozen=True)
class Trace:
    name: str  # "source", "neuron" or "feedback".
    tau: int


SOURCE_WITH_FEEDBACK = "win_level_pre*win_sum_feedback_decay - win_before_feedback"
# Sums that a compartment gathers from its synapses as a window closes, with what a synapse of weight W adds.
GATHERED = {
    "win_sum_feedback_this": "{W}*win_sum_z_this_pre",
    "win_sum_feedback_next": "{W}*win_sum_z_next_pre",
    "win_sum_feedback_feedback": f"{{W}}*({SOURCE_WITH_FEEDBACK})",
    "win_sum_feedback_z": f"int(i == {{neuron}})*({SOURCE_WITH_FEEDBACK})",
}
_WITH_RAMP = {"source": "win_sum_z_{}_pre", "neuron": "win_sum_z_{}_soma", "feedback": "win_sum_feedback_{}"}
_WITH_TRACE = {
    ("source", "source"): "win_sum_z_z_pre",
    ("neuron", "neuron"): "win_sum_z_z_soma",
    ("neuron", "source"): "win_level_pre*win_sum_z_decay_soma - win_before_z",
    ("feedback", "source"): SOURCE_WITH_FEEDBACK,
    ("feedback", "neuron"): "win_sum_feedback_z",
    ("feedback", "feedback"): "win_sum_feedback_feedback",
}


def closed_sum(signals: list[Ramp | Trace | None]) -> str | None:
    """The sum over a window of the signals' product, if it has a closed form. None is a signal of unknown shape."""
    ramps = [signal for signal in signals if isinstance(signal, Ramp)] + [Ramp(), Ramp()]
    traces = [signal for signal in signals if isinstance(signal, Trace)]
    if None in signals or len(signals) > 2 or len({trace.tau for trace in traces}) > 1:
        return None
    a, b = ramps[:2]
    if not traces:
        mixed = f"({a.this}*{b.next} + {a.next}*{b.this})*win_sum_this_next"
        return f"{a.this}*{b.this}*win_sum_this_this + {mixed} + {a.next}*{b.next}*win_sum_next_next"
    if len(traces) == 1:
        with_ramp = _WITH_RAMP[traces[0].name]
        return f"{a.this}*{with_ramp.format('this')} + {a.next}*{with_ramp.format('next')}"
    first, second = sorted(trace.name for trace in traces)
    return _WITH_TRACE[first, second]
