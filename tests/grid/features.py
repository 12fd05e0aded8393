"""The grid's rows: small networks that together set every field of every part. None draws a random number."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal.circuit.parameters.spike_rows import spike_rows
from brian_dendbal.circuit.parts.fitted import Fitted

NEURONS, PIXELS, STEPS = 3, 4, 20
IMAGES = np.array([[1.3, 0, 1.7, 1.2], [0, 1.9, 1.4, 0], [1.6, 1.2, 0, 1.8]])
ON_OR_OFF = 2.0 * (IMAGES > 0)  # Poisson units at 500 Hz then fire never, or at every step.
SPIKES = spike_rows(np.arange(0, 60, 2), np.arange(30) ** 2 % 7 % PIXELS, PIXELS, STEPS)
SEES = np.array([[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 1, 1]], bool)  # What radius=1 gives.
PARAMETERS = dict(
    neurons=NEURONS, dt=1 * ms, presentation=STEPS * ms, fade=0 * ms, du=0.1, eta_du=0, F_from=0, start_spread=0
)
PARAMETERS |= dict(eta_F=2e-4, eta_W=1e-3, eta_D=1e-3, eta_T=1e-3)

NEURON = db.Neuron(threshold="u - z > T + du")
HEBB, BALANCE = "dF/dt = eta_F*z_j*(x_i + u) : 1", "dW/dt = -eta_W*z_k*u : 1"
START = {"F": "0.31 + 0.11*sin(1 + i + 3*j)", "W": "-0.05 - 0.03*cos(2*i + j)", "D": "0.1 + 0.02*i - 0.03*j", "T": 0.2}
SCHEME = db.SCHEMES["simultaneous"].variant("grid", feedforward=HEBB, neuron=NEURON, initial=START)
SEEN = db.Input("seen", prepare="none", variable="x", columns=("a",), shape=(1, 4), axis=0, header=True)
POISSON = db.Poisson(rate=500 * Hz, name="units", input=SEEN)


def depressing(equations):
    recovery = "dleft/dt = (1 - left)/(30*ms) : 1 (event-driven)"
    return db.Rule(f"{equations}\n{recovery}", delivers="left", on_pre="left *= 0.7")


@dataclass(frozen=True)
class Feature:
    network: Any
    settings: dict = field(default_factory=dict)
    images: np.ndarray = field(default_factory=IMAGES.copy)
    idle: str = ""  # A projection that does not reach the soma.

    def config(self, **more):
        return db.configure("custom", self.network, **PARAMETERS | self.settings | more)


def circuit(cells=None, F=None, W=None, more=None, **fields):
    """The paper's network with other fields. `more` gives further projections onto the population."""
    population = db.Population("neurons", **{"neuron": NEURON, "dendrite": db.Dendrite()} | (cells or {}))
    target = population[next(iter(population.kinds))] if population.kinds else population
    name = "dendritic" if population.kinds else "somatic"
    projections = [
        db.Projection(**dict(source=SEEN, target=target, rule=HEBB, name="feedforward") | (F or {})),
        db.Projection(**dict(source=population, target=target, rule=BALANCE, name=name) | (W or {})),
        *(more(population) if more else ()),
    ]
    return db.Circuit("grid", projections, **{"decode": population, "initial": START} | fields)


def second_population(cells):
    others = db.Population("others", 2, neuron=NEURON)
    return [db.Projection(SEEN, others, HEBB), db.Projection(others, cells, BALANCE)]


def teacher(cells):
    return [db.Projection(SEEN, cells["teacher"], HEBB, name="teaching")]


def rate_units(cells):
    rates = db.Population("rates", 2, neuron=db.Neuron("dx/dt = (tanh(u) - x)/(5*ms) : 1", threshold=None))
    return [db.Projection(SEEN, rates, "F : 1"), db.Projection(rates, cells, BALANCE)]


FITTED = Fitted({"tau": 6 * ms})
JUMP = db.Rule("w : 1", on_pre="a_post += w")
TIED = db.Population("neurons", neuron=NEURON, tied=True)
TIMING = db.Rule(
    f"{BALANCE}\ndr/dt = -r/(8*ms) : 1",
    on_pre="r += 1",
    on_post="W -= step*r",
    bounds=(-0.3, 0),
    constants={"step": 0.01},
    pre_delay=2 * ms,
)
ADAPTING = db.Neuron("da/dt = (z - a)/(9*ms) : 1", "u - a > T", reset="a += 0.3", refractory=3 * ms, method="euler")

FEATURES = {
    "plain": Feature(circuit()),
    "own values": Feature(
        circuit(
            cells=dict(size=NEURONS, rate=40 * Hz, du=0.05, eta_T=3e-3 / ms),
            F=dict(eta=4e-4 / ms, initial="0.5 - 0.1*i + 0.03*j"),
            W=dict(rule="dW/dt = -gain*eta_W*z_k*u : 1", eta=2e-3 / ms, constants={"gain": 0.7}),
            constants={"gain": 1.0},
            initial=START | {"dendritic.W": "-0.02*(1 + i)"},
            preset="slow",
        ),
        {"neurons": 7},
    ),
    "own tau": Feature(circuit(cells=dict(tau=6 * ms))),
    "run's delay": Feature(circuit(fitted=FITTED), {"delay": 3 * ms, "fade": 6 * ms}),
    "delay": Feature(circuit(W=dict(delay=3 * ms))),
    "delays": Feature(circuit(W=dict(delay=(1 + np.arange(9).reshape(3, 3) % 4) * ms))),
    "delivers": Feature(circuit(W=dict(rule=depressing(BALANCE), initial={"left": 1}))),
    "timing on the soma": Feature(circuit(cells=dict(dendrite=None), W=dict(rule=TIMING))),
    "Poisson": Feature(circuit(F=dict(source=replace(POISSON, tau=4 * ms))), images=ON_OR_OFF),
    "Recorded": Feature(circuit(F=dict(source=db.Recorded(4 * ms, "units", SEEN))), images=SPIKES),
    "connect": Feature(circuit(F=dict(connect=SEES), W=dict(connect="i != (j + 1) % 3"))),
    "same_input": Feature(circuit(F=dict(connect=SEES), W=dict(same_input=True), local_decoders=True)),
    "radius": Feature(circuit(), {"radius": 1}),
    "silence": Feature(circuit(), {"silence": [2]}),
    "pruned": Feature(circuit(), {"pruned": 0.5}, idle="dendritic"),
    "recurrent F": Feature(circuit(more=lambda cells: [db.Projection(cells, cells, "F : 1", initial=-0.1)])),
    "clustered": Feature(circuit(cells=dict(compartments=2), F=dict(clustered="dF/dt = eta_F*z_j*drive : 1"))),
    "leaky dendrite": Feature(
        circuit(cells=dict(dendrite=db.Dendrite("dv/dt = (drive + feedback - v)/(3*ms) : 1\nu = v : 1")))
    ),
    "kinds": Feature(
        circuit(
            cells=dict(dendrite={"basal": db.Dendrite(), "apical": db.Dendrite(compartments=1)}),
            more=lambda cells: [db.Projection(cells, cells["apical"], BALANCE)],
        )
    ),
    "teacher": Feature(
        circuit(
            cells=dict(dendrite={"basal": db.Dendrite(), "teacher": db.Dendrite("output = feedback : 1")}), more=teacher
        ),
        idle="teaching",
    ),
    "neuron": Feature(circuit(cells=dict(neuron=ADAPTING, one_spike_per_step=True))),
    "jumps": Feature(
        circuit(
            cells=dict(neuron=ADAPTING),
            more=lambda cells: [db.Projection(cells, cells, JUMP, name="jumps", initial=0.05, delay=2 * ms)],
        ),
        idle="jumps",
    ),
    "reads its ends": Feature(circuit(cells=dict(neuron=ADAPTING), W=dict(rule="dW/dt = -eta_W*a_pre*u : 1"))),
    "rate unit": Feature(circuit(more=rate_units)),
    "on_image": Feature(
        circuit(
            cells=dict(neuron=replace(ADAPTING, on_image="a = 0")),
            F=dict(rule=db.Rule("F : 1", on_image="F += 0.01*a_j*x_i")),
        )
    ),
    "values for each neuron": Feature(circuit(cells=dict(rate=[10, 40, 90] * Hz, tau=[4, 10, 7] * ms))),
    "coupling": Feature(circuit(cells=dict(dendrite=db.Dendrite(coupling=np.eye(4, k=1) + np.eye(4, k=-1))))),
    "reset of z": Feature(circuit(cells=dict(neuron=replace(NEURON, reset="z *= 0.5")))),
    "tied": Feature(db.Circuit("grid", [], decode={SEEN: [TIED]}, initial={"D": START["F"], "T": 0.2})),
    "two populations": Feature(circuit(more=second_population)),
    "no decoder": Feature(circuit(decode=None, initial={key: START[key] for key in "FWT"})),
    "scheme with a set delay": Feature(SCHEME, {"dendritic.delay": 3 * ms, "dendritic.eta": 2e-3 / ms}),
    "scheme with radius": Feature(SCHEME.variant("local", clustered=HEBB, fitted=FITTED), {"radius": 1}),
    "pruned scheme": Feature(SCHEME, {"pruned": 0.5, "dendritic.delay": 3 * ms}, idle="dendritic"),
    "scheme with depressing input": Feature(
        SCHEME.variant("input", input=db.Poisson(500 * Hz), feedforward=depressing(HEBB), initial={"left": 1, "T": 0}),
        images=ON_OR_OFF,
    ),
    "scheme with a depressing soma": Feature(
        SCHEME.variant("both", dendrite=db.Dendrite(), somatic=depressing(BALANCE), initial={"left": 1}, preset="slow"),
        idle="dendritic",
    ),
}
