"""One circuit with named inputs, kinds of dendrite, delays and one spike per step, and the same in NumPy.

The NumPy version shares no code with the package. Times are in ms, and a step is 1 ms.
"""

import numpy as np
from brian2 import Hz, ms
from reference import faded_input

import brian_dendbal as db

STEPS, IMAGES, FADE = 20, 6, 6
SIZES = {"seen": 4, "heard": 2, "teacher": 1}
RATE, ETA_T, GAIN = 0.05, 0.02, 0.5
LATERAL_DELAY, RUNS_DELAY = 4, 2


def draw(seed):
    """The images, the start of all weights, and the delays of the top-down synapses."""
    rng = np.random.default_rng(seed)
    images = {name: rng.random((IMAGES, size)) for name, size in SIZES.items()}
    shapes = {"pixels.F": (3, 4), "lateral.W": (3, 4, 3), "down.W": (3, 1, 2), "gating.F": (3, 1), "sounds.F": (2, 2)}
    shapes |= {"up.F": (2, 3), "low_to_seen.D": (4, 3), "high_to_seen.D": (4, 2), "high_to_heard.D": (2, 2)}
    start = {key: rng.uniform(0.1, 0.5, shape) for key, shape in shapes.items()}
    start["lateral.W"] *= -0.2
    delays = rng.integers(1, 6, (3, 2))
    delays[0] = 1, 6
    return images, start | {"low.T": rng.uniform(0.3, 0.6, 3), "high.T": rng.uniform(0.5, 0.9, 2)}, delays


def circuit(start, delays):
    seen, heard, teacher = map(db.Input, SIZES)
    apical = "dm/dt = (feedback + 0.2*v_j/mV + 0.1*u_j - m)/(5*ms) : 1\noutput = tanh(m) : 1"
    low = db.Population(
        "low",
        3,
        dendrite={"basal": db.Dendrite(), "apical": db.Dendrite(apical, compartments=1), "gate": db.Dendrite()},
        neuron=db.Neuron(
            "dv/dt = (u*mV - v)/(4*ms) : volt",
            threshold="basal + gain*apical > T + du*logit(rand())",
            reset="v = 0*mV",
            refractory=3 * ms,
            method="rk2",
        ),
        one_spike_per_step=True,
    )
    high = db.Population("high", 2, tau=5 * ms, neuron=db.Neuron(threshold="u - z > T + du*logit(rand())"))
    projections = [
        db.Projection(seen, low["basal"], "dF/dt = eta_F*x_i*(gate_j - u_j) : 1", name="pixels"),
        db.Projection(low, low["basal"], "dW/dt = -eta_W*z_k*u : 1", name="lateral", delay=LATERAL_DELAY * ms),
        db.Projection(high, low["apical"], "dW/dt = eta_W*z_k*(u_j - m) : 1", name="down", delay=delays * ms),
        db.Projection(
            teacher, low["gate"], "dF/dt = eta_F*(v_j/mV - apical_j*int(not_refractory_j)) : 1", name="gating"
        ),
        db.Projection(heard, high, "dF/dt = eta_F*x_i*T_j : 1", name="sounds"),
        db.Projection(low, high, db.Rule("F : 1", on_pre="F += 1e-3*u_j"), name="up", delay=1 * ms),
    ]
    decode = {seen: [low, high], heard: [high]}
    return db.Circuit("two streams", projections, decode=decode, constants={"gain": GAIN}, initial=start)


def settings(eta):
    times = dict(dt=1 * ms, presentation=STEPS * ms, fade=FADE * ms, delay=RUNS_DELAY * ms)
    return dict(du=0, rate=1000 * RATE * Hz, eta_T=ETA_T, eta_F=eta, eta_W=eta, eta_D=eta, **times)


def simulate(images, start, delays, eta, steps=STEPS * IMAGES):
    """Returns the last state, each population's spikes as steps x neurons, and each input's squared error."""
    s = {key: np.array(value) for key, value in start.items()}
    spikes = {"low": np.zeros((steps, 3)), "high": np.zeros((steps, 2))}
    errors = {"seen": 0.0, "heard": 0.0}
    v, m, u, last = np.zeros(3), np.zeros(3), np.zeros(3), np.full(3, -100)

    def trace(name, n, delay):
        """A spike in step k first counts in step k + delay, with 1."""
        ages = n - delay - np.arange(steps)
        return (ages >= 0) * np.exp(-np.abs(ages) / {"low": 10, "high": 5}[name]) @ spikes[name]

    for n in range(steps):
        x = {name: faded_input(rows, n, STEPS, FADE) for name, rows in images.items()}
        z_low, z_high = trace("low", n, RUNS_DELAY), trace("high", n, RUNS_DELAY)
        z_lateral = trace("low", n, LATERAL_DELAY)
        z_down = np.array([[trace("high", n, delays[j, k])[k] for k in range(2)] for j in range(3)])
        local = s["pixels.F"] * x["seen"] + s["lateral.W"] @ z_lateral
        aim = (s["down.W"][:, 0] * z_down).sum(axis=1) + 0.2 * v + 0.1 * u
        m = aim + (m - aim) * np.exp(-1 / 5)
        basal, apical, gate = local.sum(axis=1), np.tanh(m), s["gating.F"] @ x["teacher"]
        u = basal + apical + gate
        u_high = s["sounds.F"] @ x["heard"] + s["up.F"] @ trace("low", n, 1)
        seen = x["seen"] - s["low_to_seen.D"] @ z_low - s["high_to_seen.D"] @ z_high
        heard = x["heard"] - s["high_to_heard.D"] @ z_high
        errors = {"seen": errors["seen"] + seen @ seen, "heard": errors["heard"] + heard @ heard}
        is_free = n - last >= 3

        s["pixels.F"] += eta * np.outer(gate - u, x["seen"])
        s["lateral.W"] -= eta * local[:, :, None] * z_lateral
        s["down.W"] += eta * ((u - m)[:, None] * z_down)[:, None]
        s["gating.F"] += eta * (v - apical * is_free)[:, None]
        s["sounds.F"] += eta * np.outer(s["high.T"], x["heard"])
        s["low_to_seen.D"] += eta * np.outer(seen, z_low)
        s["high_to_seen.D"] += eta * np.outer(seen, z_high)
        s["high_to_heard.D"] += eta * np.outer(heard, z_high)
        v = v + (u - (v + (u - v) / 8)) / 4

        may_fire = is_free & (basal + GAIN * apical > s["low.T"])
        if may_fire.any():
            winner = np.where(may_fire, u - s["low.T"], -np.inf).argmax()
            spikes["low"][n, winner], v[winner], last[winner] = 1, 0, n
            s["up.F"][:, winner] += 1e-3 * u_high
        spikes["high"][n] = u_high - z_high > s["high.T"]
        for name in spikes:
            s[f"{name}.T"] += ETA_T * (spikes[name][n] - RATE)
    return s | {"low.v": v / 1000, "low_apical.m": m[:, None]}, spikes, errors
