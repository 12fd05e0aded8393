"""The analytic solution: only the decoder learns, and F = D^T and W = -D^T D follow from it."""

import brian2 as b2
import matplotlib.pyplot as plt

import brian_dendbal as db

scheme = db.Scheme(name="analytic", feedforward=None, preset="analytic")

# Train as compiled C++ on 8 x 8 bars. Four times in five, a bar comes with its mirror image.
run = db.train("bars", scheme, p=0.8, scale=0.1)
print(f"loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 16")

# The trained network as Brian2 objects, watched for ten images.
model = db.build(run, db.held_out_images(run.config)[:10])
print(model)
monitor = b2.StateMonitor(model.inputs, ["x", "x_hat"], record=[model.inputs.N // 2])
b2.prefs.codegen.target = "numpy"  # One second is not worth compiling for.
model.network.add(monitor)
model.network.run(1 * b2.second)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=(1, 2), layout="constrained")
db.plots.draw_tiles(left, run.F, run.image_shape)
left.set_title("fields F")
right.plot(monitor.t / b2.ms, monitor.x[0], label="input")
right.plot(monitor.t / b2.ms, monitor.x_hat[0], label="decoded")
right.set(xlabel="time (ms)", title="one pixel")
right.legend()
plt.show()
