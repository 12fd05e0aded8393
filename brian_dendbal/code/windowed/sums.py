"""Closed sums over a window of any product of two signals.

Within a window, each signal has one of two shapes at step n of the window:

- A trace is `level * decay(n)`, with decay(n) = exp(-n*dt/tau). So is any weighted sum of traces. A spike raises the
  level by `jump(n) = 1/decay(n)`.
- A pixel is a ramp, `(1 - fade(n))*this + fade(n)*next`. So is any weighted sum of pixels.

Three tables sum from step n to the window's end: `rest_this` of decay*(1 - fade), `rest_next` of decay*fade, and
`rest_decay` of decay**2. `sum_a_b` is the sum of a*b over the whole window if no further spike arrives, so a spike adds
only its own future. In the code, these names begin with `win_`, and a time constant's number ends them.

    Sum of            Is                                     At a spike of k
    z_k * a ramp      this*sum_z_this + next*sum_z_next      sum_z_this += jump*rest_this, and so for next
    z_k**2            sum_z_z                                += (2*level + jump)*jump*rest_decay
    feedback * decay  sum_feedback_decay                     += W*jump*rest_decay
    z_k * feedback    level*sum_feedback_decay - before      before += jump*(sum_feedback_decay
                                                                             - feedback_level*rest_decay)
    z_k * any g       level*total - before                   before += jump*total, where total sums decay*g

The last two multiply by the source's final level, as if all its spikes had come at the start. The note `before` takes
back each spike's share of the steps before it. The levels grow as exp(window/tau), hence the limit of 10 tau, and
float64.
"""

from dataclasses import dataclass

import numpy as np

from ...plan.parts.kernels import IMAGE_ENDS, WINDOW_CLOSES
from ...plan.parts.plan import Plan, PlannedPopulation
from ..stepwise.network_code import Column
from .phases import IS_ACTIVE, WINDOW_OPENS


def window_table(plan: Plan) -> dict[str, Column]:
    """All that depends on the step within a presentation alone, by its name. A time constant's number ends a name."""
    windows = [_columns(plan, fade) for fade in np.array_split(plan.parameters.fade_profile(), plan.windows_per_image)]
    table = {
        name: Column(np.concatenate([window[name].values for window in windows]), column.is_read_every_step)
        for name, column in windows[0].items()
    }
    steps = plan.parameters.presentation_steps
    return table | {IMAGE_ENDS: Column(np.arange(steps) == steps - 1)}


def _columns(plan: Plan, fade: np.ndarray) -> dict[str, Column]:
    """The rows of one window, in which the next image has the shares `fade`."""
    step = np.arange(len(fade))
    shares = {"this": 1 - fade, "next": fade}
    stored = {"win_fade": fade, WINDOW_OPENS: step == 0, WINDOW_CLOSES: step == step[-1]}
    table = {name: Column(values, is_read_every_step=True) for name, values in stored.items()}
    for first, second in (("this", "this"), ("this", "next"), ("next", "next")):
        table[f"win_sum_{first}_{second}"] = Column(np.cumsum(shares[first] * shares[second]))
    for number, tau in enumerate(plan.taus if plan.windowed else []):
        decay = np.exp(-step * float(plan.parameters.dt) / tau)
        table[f"win_decay_{number}"] = Column(decay, is_read_every_step=True)
        # A spike that arrives as a window opens is in the trace from which the window starts.
        table[f"win_jump_{number}"] = Column((step > 0) / decay)
        for name, share in {**shares, "decay": decay}.items():  # Sums from this step to the window's end.
            table[f"win_rest_{name}_{number}"] = Column(np.cumsum((decay * share)[::-1])[::-1])
    return table


def tau_number(plan: Plan, population: PlannedPopulation) -> int:
    """The number of a trace's time constant in the table's names."""
    assert population.tau is not None
    return plan.taus.index(population.tau)


def jump(plan: Plan, population: PlannedPopulation) -> str:
    """The code for what a spike that arrives now adds to the level of its trace."""
    return f"{population.amplitude}*win_jump_{tau_number(plan, population)}"


# What each neuron keeps of its own trace.
TRACE_SUMS = ("win_level", "win_sum_z_this", "win_sum_z_next", "win_sum_z_decay", "win_sum_z_z")


def trace_statements(plan: Plan, population: PlannedPopulation) -> tuple[list[str], list[str]]:
    """How a neuron sets its TRACE_SUMS as a window opens, and how it raises them as its spike arrives."""
    tau, added = tau_number(plan, population), jump(plan, population)
    opening = [f"win_level = int({IS_ACTIVE})*z/win_decay_{tau}"]
    arriving = [f"win_sum_z_z += (2*win_level + {added})*{added}*win_rest_decay_{tau}", f"win_level += {added}"]
    for shape in ("this", "next", "decay"):
        opening.append(f"win_sum_z_{shape} = win_level*win_rest_{shape}_{tau}")
        arriving.append(f"win_sum_z_{shape} += {added}*win_rest_{shape}_{tau}")
    opening.append("win_sum_z_z = win_level*win_sum_z_decay")
    return opening, arriving


@dataclass(frozen=True)
class Ramp:
    """A signal that fades linearly, as code for its value under this image and under the next."""

    this: str = "1"
    next: str = "1"


@dataclass(frozen=True)
class Trace:
    """A signal that decays between spikes."""

    name: str  # "source", "neuron" or "feedback".
    tau: int


@dataclass(frozen=True)
class Sum:
    """The code for a sum over a window, with the variables that have to be kept for it beside the TRACE_SUMS."""

    code: str
    needs: frozenset[str] = frozenset()


FEEDBACK_DECAY = "win_sum_feedback_decay"  # A compartment's. Its synapses raise it with each spike.
FEEDBACK_NEURON = "win_sum_feedback_z"  # A compartment's feedback times its own neuron's trace.
BEFORE_FEEDBACK, BEFORE_NEURON = "win_before_feedback", "win_before_z"  # A synapse's.

_SOURCE_FEEDBACK = Sum(
    f"win_level_pre*{FEEDBACK_DECAY} - {BEFORE_FEEDBACK}", frozenset({FEEDBACK_DECAY, BEFORE_FEEDBACK})
)
# Sums that a compartment gathers from its feedback synapses as a window closes, with what each synapse adds.
GATHERED = {
    "win_sum_feedback_this": Sum("{weight}*win_sum_z_this_pre"),
    "win_sum_feedback_next": Sum("{weight}*win_sum_z_next_pre"),
    "win_sum_feedback_feedback": Sum(f"{{weight}}*({_SOURCE_FEEDBACK.code})", _SOURCE_FEEDBACK.needs),
    # The autapse has this sum already, because its source is the neuron.
    FEEDBACK_NEURON: Sum(f"int(i == {{neuron}})*({_SOURCE_FEEDBACK.code})", _SOURCE_FEEDBACK.needs),
}
_TRACE_WITH_RAMP = {"source": "win_sum_z_{}_pre", "neuron": "win_sum_z_{}_soma", "feedback": "win_sum_feedback_{}"}
_TWO_TRACES = {
    ("source", "source"): Sum("win_sum_z_z_pre"),
    ("neuron", "neuron"): Sum("win_sum_z_z_soma"),
    ("neuron", "source"): Sum(f"win_level_pre*win_sum_z_decay_soma - {BEFORE_NEURON}", frozenset({BEFORE_NEURON})),
    ("feedback", "source"): _SOURCE_FEEDBACK,
    ("feedback", "neuron"): Sum(FEEDBACK_NEURON, frozenset({FEEDBACK_NEURON})),
    ("feedback", "feedback"): Sum("win_sum_feedback_feedback", frozenset({"win_sum_feedback_feedback"})),
}
# The sum of z_j*u_k, which a symmetric weight takes beside that of z_k*u_j.
MIRRORED = (
    f"win_level_post*{FEEDBACK_DECAY}_pre"
    " + win_drive_this_pre*win_sum_z_this_post + win_drive_next_pre*win_sum_z_next_post"
)


def closed_sum(signals: list[Ramp | Trace | None]) -> Sum | None:
    """The sum over a window of the signals' product, if it has a closed form. None is a signal of unknown shape."""
    traces = [signal for signal in signals if isinstance(signal, Trace)]
    if None in signals or len(signals) > 2 or len({trace.tau for trace in traces}) > 1:
        return None
    if len(traces) == 2:
        first, second = sorted(trace.name for trace in traces)
        return _TWO_TRACES[first, second]
    # A missing factor is the ramp that is 1 throughout.
    a, b, *_ = [signal for signal in signals if isinstance(signal, Ramp)] + [Ramp(), Ramp()]
    if traces:
        this, following = (_TRACE_WITH_RAMP[traces[0].name].format(image) for image in ("this", "next"))
        return Sum(f"{a.this}*{this} + {a.next}*{following}", frozenset({this, following} & GATHERED.keys()))
    mixed = f"({a.this}*{b.next} + {a.next}*{b.this})*win_sum_this_next"
    return Sum(f"{a.this}*{b.this}*win_sum_this_this + {mixed} + {a.next}*{b.next}*win_sum_next_next")
