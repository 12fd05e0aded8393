"""Somatic balance: Hebbian-like input weights, and inhibition that balances the soma (the paper's Eqs 4 and 6)."""

import brian2 as b2
import matplotlib.pyplot as plt

import brian_dendbal as db

scheme = db.Scheme(
    name="somatic",
    feedforward="dF/dt = eta_F*z_j*(x_i - F*z_j) : 1",
    somatic="dW/dt = -eta_W*z_k*u : 1",
    preset="somatic",
)

# Train as compiled C++ on 8 x 8 bars. Four times in five, a bar comes with its mirror image.
run = db.train("bars", scheme, p=0.8, scale=0.1)
print(f"loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 16")

# The trained network as Brian2 objects, watched for ten images.
model = db.build(run, db.held_out_images(run.config)[:10])
print(model)
monitor = b2.StateMonitor(model.neurons, ["drive", "feedback"], record=[0])
b2.prefs.codegen.target = "numpy"  # One second is not worth compiling for.
model.network.add(monitor)
model.network.run(1 * b2.second)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=(1, 2), layout="constrained")
db.plots.draw_tiles(left, run.F, run.image_shape)
left.set_title("fields F")
right.plot(monitor.t / b2.ms, monitor.drive[0], label="excitation")
right.plot(monitor.t / b2.ms, monitor.feedback[0], label="inhibition")
right.set(xlabel="time (ms)", title="the soma of neuron 0")
right.legend()
plt.show()
