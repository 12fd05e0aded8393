"""A dendrite learns to predict the firing that a teacher's conductances impose (Urbanczik and Senn 2014).

A hundred inputs repeat a frozen pattern of spikes. Each synapse compares the soma's spikes with the rate that the
dendrite alone would give, and weights the difference by its own postsynaptic potential.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms, second

import brian_dendbal as db

DT, STEPS = 0.2 * ms, 1000  # Of the pattern.
RATE = "0.15/ms/(1 + 0.5*exp(5*(1 - {})))"
# A postsynaptic potential is the difference of two traces. The dendrite has their weighted sum, and a synapse its own.
PSP = "d{0}_slow/dt = {1}/dt - {0}_slow/(10*ms) : 1\nd{0}_fast/dt = {1}/dt - {0}_fast/(3*ms) : 1\n"

spikes, teaching = db.Input("spikes"), db.Input("teaching")
dendrite = db.Dendrite(PSP.format("all", "drive") + "u = (all_slow - all_fast)/7 : 1", compartments=1)
soma = db.Neuron(
    "dU/dt = (-0.1*U + 2*(basal - U) + excitation*(14/3 - U) + 2*(-1/3 - U))/ms : 1",
    threshold=f"rand() < dt*{RATE.format('U')}",
    refractory=3 * ms,
)
cell = db.Population("cell", 1, neuron=soma, dendrite={"basal": dendrite, "excitation": db.Dendrite()})
predicting = db.Rule(
    PSP.format("own", "x_i")
    + f"""dF/dt = learning_speed*Delta : 1
    dDelta/dt = (-int(not_refractory_j)*{RATE.format("V")}*ms*weighted - Delta)/(100*ms) : 1
    V = u*2/2.1 : 1  # The soma's potential without the teacher.
    weighted = 5/(1 + 2*exp(-5*(1 - V)))*(own_slow - own_fast)/7 : 1""",
    on_post="Delta += weighted/100",
    constants={"learning_speed": 0.3 / ms},
)
circuit = db.Circuit(
    "urbanczik and senn",
    [
        db.Projection(spikes, cell["basal"], predicting, name="plastic", initial="0.2 + 0.4*randn()"),
        db.Projection(teaching, cell["excitation"], "F : 1", initial=1),
    ],
    decode=None,
)
SETTINGS = dict(prepare="none", dt=DT, presentation=DT, fade=DT, duration=40 * second)

phase = 2 * np.pi * np.arange(STEPS) / STEPS
TARGET = 0.6 + 0.4 * np.sin(phase) * np.cos(2 * phase)
PATTERN = {
    "spikes": np.random.default_rng(1).multinomial(2, np.full(STEPS, 1 / STEPS), 100).T,
    "teaching": (2 * (TARGET + 1 / 3) / (14 / 3 - TARGET))[:, None],  # The teacher's reversal potential is TARGET.
}
DATA = {name: db.Dataset(rows, test=rows) for name, rows in PATTERN.items()}

if __name__ == "__main__":
    run = db.train(circuit, data=DATA, **SETTINGS)
    recording = db.record(run, PATTERN, "cell.basal", own_units=False)
    plt.plot(recording.t / ms, TARGET, "k", recording.t / ms, recording["cell.basal"][0] * 2 / 2.1)
    plt.legend(["teacher", "the dendrite's prediction"])
    plt.gca().set(xlabel="time (ms)", ylabel="potential")
    plt.show()
