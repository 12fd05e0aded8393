"""A closed loop: spikes push a mass, and the network's input is the mass's distance from a moving goal.

The mass is a population that does not spike, so the loop is one circuit, and can be trained, saved and recorded. The
input weights learn by errors while it runs. docs/own-script.md closes the same loop through a group of your own.
"""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms, second

import brian_dendbal as db

mechanics = db.Neuron(
    """dposition/dt = force/(50*ms) : 1
    dforce/dt = -force/(10*ms) : 1
    goal = sin(2*pi*t/second + i*pi/2) : 1
    x = 3*(goal - position) : 1""",
    threshold=None,
)
mass = db.Population("mass", 2, neuron=mechanics)
cells = db.Population("cells", 8, dendrite=db.Dendrite(), rate=20 * Hz, du=0.05)
rules, push = db.SCHEMES["simultaneous"], db.Rule("w : 1", on_pre="force_post += w")
circuit = db.Circuit(
    "closed loop",
    [
        db.Projection(mass, cells.dendrites, rules.feedforward, initial="0.3*cos(j*pi/4 - i*pi/2)"),
        db.Projection(cells, cells.dendrites, rules.dendritic),
        db.Projection(cells, mass, push, initial="0.3*cos(i*pi/4 - j*pi/2)"),
    ],
    decode=None,
)

if __name__ == "__main__":
    run = db.train(circuit, dt=1 * ms, duration=100 * second)
    recording = db.record(run, variables=["mass.position", "mass.goal"], duration=5 * second)
    position, goal = recording["mass.position"][0], recording["mass.goal"][0]
    print(f"RMS distance {np.sqrt(np.mean((goal - position) ** 2)):.3f}; a mass at rest would have 0.707")
    figure, axes = plt.subplots(figsize=(9, 3.5), layout="constrained")
    axes.plot(position[:2000])
    axes.plot(goal[:2000], "k", linewidth=0.7)
    axes.set(xlabel="time (ms)", ylabel="goal (black) and position")
    plt.show()
