"""The model as a plain clock-driven Brian2 standalone script: the yardstick for speed.

It uses summed variables and clock-driven synapses, Brian2's default compiler flags, and no monitors.
"""

from pathlib import Path

import brian2 as b2
import numpy as np

import brian_dendbal as db


def compile_baseline(run: db.Run, images: np.ndarray, folder: Path) -> int:
    """Build `folder/main`, which goes on training `run` on `images`. Returns its number of steps."""
    b2.set_device("cpp_standalone", build_on_run=False)
    b2.device.reinit()
    b2.device.activate(build_on_run=False)
    network, names = baseline_network(run, images)
    steps = (len(images) - 1) * run.config.parameters.presentation_steps
    network.run(steps * run.config.parameters.dt, namespace=names)
    b2.device.build(directory=str(folder), run=False, with_output=False)
    b2.set_device("runtime")
    return steps


def baseline_network(run: db.Run, images: np.ndarray) -> tuple[b2.Network, dict]:
    """The objects on the current device, and the namespace to run them with."""
    p, scheme = run.config.parameters, run.config.scheme.name
    b2.defaultclock.dt = p.dt
    count, size = run.F.shape
    steps = p.presentation_steps
    names = dict(vars(p), du=float(run.state["du"]), steps=steps, period=steps * p.dt)
    del names["dt"], names["delay"]
    names["images"] = b2.TimedArray(images.reshape(len(images), -1), dt=steps * p.dt)

    inputs = b2.NeuronGroup(size, "x : 1\nx_hat : 1\nmix : 1 (shared)", name="inputs")
    inputs.run_regularly(
        "mix = clip((t_in_timesteps % steps - 0.7*steps)/(0.3*steps), 0, 1)\n"
        "x = (1 - mix)*images(t, i) + mix*images(t + period, i)"
    )
    neurons = b2.NeuronGroup(
        count,
        "dz/dt = -z/tau : 1\ndT/dt = -eta_T*rate*dt : 1\nexcitation : 1\ninhibition : 1\n"
        "u = excitation + inhibition : 1",
        threshold="rand() < 1/(1 + exp(-(u - T)/du))",
        reset="z += 1\nT += eta_T*dt",
        method="euler",
        name="neurons",
    )
    neurons.T = run.state["T"]
    network = b2.Network(inputs, neurons)

    def all_to_all(source: b2.Group, target: b2.Group, equations: str, **weights: np.ndarray) -> b2.Synapses:
        synapses = b2.Synapses(source, target, equations, method="euler")
        synapses.connect()
        for name, values in weights.items():
            setattr(synapses, name, values.T.ravel())
        network.add(synapses)
        return synapses

    decoding = "dD/dt = eta_D*z_pre*(x_post - x_hat_post) : 1 (clock-driven)\nx_hat_post = D*z_pre : 1 (summed)"
    if scheme == "analytic":
        decoding += "\nexcitation_pre = D*(x_post - x_hat_post) : 1 (summed)"
    decoder = all_to_all(neurons, inputs, decoding, D=run.D)
    decoder.summed_updaters["x_hat_post"].order = -3
    balance = "dW/dt = -eta_W*z_pre*u_post : 1 (clock-driven)\ninhibition_post = W*z_pre : 1 (summed)"
    if scheme == "somatic":
        hebbian = "dF/dt = eta_F*z_post*(x_pre - F*z_post) : 1 (clock-driven)"
        all_to_all(inputs, neurons, f"{hebbian}\nexcitation_post = F*x_pre : 1 (summed)", F=run.F)
        all_to_all(neurons, neurons, balance, W=run.W)
    if scheme == "simultaneous":
        dendrites = b2.NeuronGroup(
            size * count,
            "dF/dt = eta_F*z_j*(x_i + inhibition*sign(F)/clip(abs(F), 0.002, inf)) : 1\n"
            "inhibition : 1\nu : 1\nx_i : 1 (linked)\nz_j : 1 (linked)",
            method="euler",
            name="dendrites",
        )
        dendrites.x_i = b2.linked_var(inputs, "x", index=np.repeat(np.arange(size), count))
        dendrites.z_j = b2.linked_var(neurons, "z", index=np.tile(np.arange(count), size))
        dendrites.F = run.F.T.ravel()
        dendrites.run_regularly("u = F*x_i + inhibition", when="groups", order=-2)
        local = all_to_all(neurons, dendrites, balance, W=run.state["W_dendritic"])
        local.summed_updaters["inhibition_post"].order = -3
        axial = b2.Synapses(dendrites, neurons, "excitation_post = u_pre : 1 (summed)")
        axial.connect(j=f"i % {count}")
        network.add(dendrites, axial)
    return network, names
