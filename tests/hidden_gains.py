"""Models that learn at realistic rates, with a gain of up to 1,000 somewhere between a weight and its own rule.

A student's weights follow a teacher by a delta rule, or inhibition learns to balance a drive. The `load` is how much
of its error such a rule would correct in one presentation, if the error stayed as it is. Held weights overshoot above
a load of 1, and swing ever wider above 2. The stepwise form is stable at all loads that are drawn here.

Rates, gains and data are values of a run, so all examples of one structure share their builds.
"""

import random
from dataclasses import dataclass

import numpy as np
from brian2 import ms

import brian_dendbal as db

CUES, STEPS = 4, 100
_ERROR = "(teacher_j - drive)"


@dataclass(frozen=True)
class Structure:
    """Where the gain hides. `root` is its square root, for structures that have it in two places."""

    error: str  # What the rule reads.
    dendrite: str = ""
    neuron: str = ""
    balances: bool = False  # Whether the weights that learn are inhibitory, from neurons that fire in turns.


STRUCTURES = {
    "leaky dendrite": Structure("u", f"dv/dt = (gain*{_ERROR} - v)/(2*ms) : 1\nu = v : 1\noutput = drive : 1"),
    "algebraic dendrite": Structure("u", f"u = gain*{_ERROR} : 1\noutput = drive : 1"),
    "two stages in a dendrite": Structure(
        "v", f"dg/dt = (root*{_ERROR} - g)/(1.5*ms) : 1\ndv/dt = (root*g - v)/(1*ms) : 1"
    ),
    "saturating dendrite": Structure("u", f"u = tanh(gain*{_ERROR}) : 1\noutput = drive : 1"),
    "dendrite that reads the soma": Structure("u", "u = gain*(teacher_j - basal_j) : 1\noutput = drive : 1"),
    "output to the soma": Structure("(teacher_j*gain - basal_j)", "output = gain*drive : 1"),
    "algebraic neuron": Structure("error_j", neuron="error = gain*(teacher - basal) : 1"),
    "leaky neuron": Structure("v_j", neuron="dv/dt = (gain*(teacher - basal) - v)/(2*ms) : 1"),
    "dendrite and neuron": Structure(
        "v_j/mV", "output = root*drive : 1", "dv/dt = (root*(root*teacher - basal)*mV - v)/(2*ms) : volt"
    ),
    "balance in a leaky dendrite": Structure(
        "-u", "dv/dt = (gain*(drive + feedback) - v)/(2*ms) : 1\nu = v : 1", balances=True
    ),
    "balance through the soma": Structure("-v_j", neuron="dv/dt = (gain*u - v)/(2*ms) : 1", balances=True),
}


def circuit(structure, is_bounded):
    """The projection that learns is called "plastic". Its weights should end between -1 and 1."""
    cue, goal = db.Input("cue", prepare="none"), db.Input("goal", prepare="none")
    kinds = {"basal": db.Dendrite(structure.dendrite, compartments=1)}
    kinds |= {} if structure.balances else {"teacher": db.Dendrite()}
    cell = db.Population("cell", 1, neuron=db.Neuron(structure.neuron, "t < 0*ms"), dendrite=kinds, eta_T=0)
    bounds = (-1, 1) if is_bounded else (None, None)
    if structure.balances:
        # Each of these integrates one cue, and so fires the more often the larger that is.
        counting = db.Neuron("dv/dt = u/(10*ms) : 1", "v > 1", "v -= 1")
        coders = db.Population("coders", CUES, neuron=counting, eta_T=0)
        rule = db.Rule(f"dW/dt = eta_W*z_k*({structure.error}) : 1", bounds=bounds)
        wiring = [
            db.Projection(cue, coders, "F : 1", initial="int(i == j)"),
            db.Projection(coders, cell["basal"], rule, name="plastic"),
            db.Projection(goal, cell["basal"], "F : 1", initial=1),
        ]
    else:
        rule = db.Rule(f"dF/dt = eta_F*x_i*{structure.error} : 1", bounds=bounds)
        wiring = [
            db.Projection(cue, cell["basal"], rule, name="plastic"),
            db.Projection(goal, cell["teacher"], "F : 1", initial=1),
        ]
    read = structure.dendrite + structure.neuron + structure.error
    return db.Circuit("hidden gain", wiring, decode=None, constants={x: 1.0 for x in ("gain", "root") if x in read})


def example(name, number):
    """A circuit of the named structure, its settings, and its data."""
    chooser, structure = random.Random(f"{name} {number}"), STRUCTURES[name]
    rng = np.random.default_rng(chooser.getrandbits(32))
    # Cues of the usual size, and far from it. Neurons that fire for them would fire in every step above 10.
    size = chooser.choice([1, 1, 0.3, 4, 8] if structure.balances else [1, 1, 0.2, 8, 30])
    low = 0.5 if structure.balances else chooser.choice([0.5, 0, -1])
    cues = size * rng.uniform(low, 1, (200, CUES))
    # A teacher that the student cannot match keeps the weights moving, so that their path matters to the end.
    goal = cues @ rng.uniform(0.2, 0.8, CUES) + chooser.choice([0, 0, 0.2]) * size * rng.standard_normal(len(cues))

    # Half of the loads are too high to hold. The rates span those of the paper, in units of 1/ms.
    power = STEPS * np.mean(np.sum(cues**2, axis=1))
    lowest, highest = (0.003, 1) if number % 2 else (1, 20)
    eta = gain = 0
    while not lowest < eta * gain * power < highest:
        eta, gain = 10 ** rng.uniform(-7, -3), max(1, 10 ** rng.uniform(-1, 3))
    made = circuit(structure, is_bounded=list(STRUCTURES).index(name) % 2 == 0)
    settings = {key: value for key, value in dict(gain=gain, root=gain**0.5).items() if key in made.constants}
    settings |= {f"eta_{'W' if structure.balances else 'F'}": eta / ms}
    settings |= dict(dt=1 * ms, presentation=STEPS * ms, images=chooser.choice([10, 40, 80]), test_images=1)
    return made, settings, {"cue": cues, "goal": goal[:, None]}
