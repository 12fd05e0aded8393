"""The paper's network with dendritic balance, in plain Brian2. It does not use this package.

Sixteen neurons learn to code images of two crossing bars. Each has one dendritic compartment for each pixel. This is
the scheme `simultaneous`, which `db.train("bars")` runs much faster.
"""

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms

b2.set_device("cpp_standalone", build_on_run=False)
b2.seed(0)
b2.defaultclock.dt = 1 * ms

side, N_neurons, N_images = 8, 16, 20_000
N_inputs = side**2
tau, presentation, fade, rate = 10 * ms, 100 * ms, 30 * ms, 15 * Hz
eta_T, eta_F, eta_W, eta_D = 1e-2 / ms, 5e-5 / ms, 1e-4 / ms, 5e-5 / ms
du_final, eta_du, F_min = 0.1, 3.5e-6 / ms, 0.002

rng, pictures = np.random.default_rng(0), np.zeros((N_images + 1, side, side))
for picture in pictures:
    for bar in rng.choice(2 * side, 2, replace=False):
        (picture if bar < side else picture.T)[bar % side] = 1
images = b2.TimedArray(pictures.reshape(-1, N_inputs), dt=presentation)

# The pixels fade from one image into the next. The decoder's estimate of each is x_hat.
inputs = b2.NeuronGroup(N_inputs, "x : 1\nx_hat : 1")
inputs.run_regularly("""
    left = (timestep(presentation, dt) - t_in_timesteps % timestep(presentation, dt))*dt
    share = clip(left/fade, 0, 1)
    x = share*images(t, i) + (1 - share)*images(t + presentation, i)""")

# Escape noise, a threshold that keeps the rate, and the trace z of the spikes.
neurons = b2.NeuronGroup(
    N_neurons,
    """dz/dt = -z/tau : 1
    T : 1
    du = du_final + (1 - du_final)*exp(-eta_du*t) : 1 (shared)
    u : 1""",
    threshold="rand() < 1/(1 + exp(-(u - T)/du))",
    reset="z += 1; T += eta_T*dt",
    method="exact",
)
neurons.run_regularly("T -= eta_T*dt*rate*dt", when="resets")
neurons.T = "-log(rate*dt/(1 - rate*dt))"

# Compartment i of neuron j is the unit i*N_neurons + j. Its soma sums all of them.
dendrites = b2.NeuronGroup(N_inputs * N_neurons, "u = drive + feedback : 1\ndrive : 1\nfeedback : 1\nz_j : 1")
to_soma = b2.Synapses(dendrites, neurons, "u_post = u_pre : 1 (summed)")
to_soma.connect(j="i % N_neurons")
from_soma = b2.Synapses(neurons, dendrites, "z_j_post = z_pre : 1 (summed)")
from_soma.connect("i == j % N_neurons")

# Inhibition learns to balance each compartment, whose u is then F times its pixel's coding error.
inhibition = b2.Synapses(
    neurons,
    dendrites,
    """dW/dt = -eta_W*z_pre*u_post : 1 (clock-driven)
    feedback_post = W*z_pre : 1 (summed)""",
    method="euler",
)
inhibition.connect()

# So F can learn from that error.
feedforward = b2.Synapses(
    inputs,
    dendrites,
    """dF/dt = eta_F*z_j_post*(x_pre + feedback_post*sign(F)/clip(abs(F), F_min, inf)) : 1 (clock-driven)
    drive_post = F*x_pre : 1 (summed)""",
    method="euler",
)
feedforward.connect("i == j // N_neurons")

decoder = b2.Synapses(
    neurons,
    inputs,
    """dD/dt = eta_D*z_pre*(x_post - x_hat_post) : 1 (clock-driven)
    x_hat_post = D*z_pre : 1 (summed)""",
    method="euler",
)
decoder.connect()

# Within a step: the compartments' sums, the somas' sums, learning, and only then the decay of the traces.
for synapses in (from_soma, inhibition, feedforward, decoder):
    for updater in synapses.summed_updaters.values():
        updater.order = -2
neurons.state_updater.order = 1

b2.run((N_images - 100) * presentation)
monitor = b2.StateMonitor(inputs, ["x", "x_hat"], record=True)
b2.run(100 * presentation)
b2.device.build(directory=None)

loss = np.mean((monitor.x - monitor.x_hat) ** 2)
print(f"loss {loss:.4f}")
figure, panels = plt.subplots(2, N_neurons // 2, figsize=(9, 2.8), layout="constrained")
for axes, field in zip(panels.flat, feedforward.F[:].reshape(side, side, N_neurons).transpose(2, 0, 1), strict=True):
    axes.imshow(field, cmap="RdBu_r", norm="linear", vmin=-abs(field).max(), vmax=abs(field).max())
    axes.set_axis_off()
figure.suptitle("The input weights F of each neuron")
plt.show()
