"""Dendritic balance with weight decay, from the journal version of the paper."""

import brian2 as b2
import matplotlib.pyplot as plt

import brian_dendbal as db

scheme = db.Scheme(
    name="decay",
    feedforward="""
        dF/dt = eta_F*(z_j*u*inverse_F - weight_decay*F) : 1
        inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1
        """,
    dendritic="dW/dt = -eta_W*(z_k*u + weight_decay*W) : 1",
    constants={"F_min": 0.002, "weight_decay": 0.005},
    initial={"F": 0.001},
    preset="decay",
)

# Train as compiled C++ on 8 x 8 bars. Four times in five, a bar comes with its mirror image.
run = db.train("bars", scheme, p=0.8, scale=1)
print(f"loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 16")

# The trained network as Brian2 objects, watched for ten images.
model = db.build(run, db.held_out_images(run.config)[:10])
print(model)
neuron, pixel = 0, run.F[0].argmax()
monitor = b2.StateMonitor(model.dendrites, ["drive", "feedback"], record=[pixel * len(model.neurons) + neuron])
b2.prefs.codegen.target = "numpy"  # One second is not worth compiling for.
model.network.add(monitor)
model.network.run(1 * b2.second)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=(1, 2), layout="constrained")
db.plots.draw_tiles(left, run.F, run.image_shape)
left.set_title("fields F")
right.plot(monitor.t / b2.ms, monitor.drive[0], label="excitation")
right.plot(monitor.t / b2.ms, monitor.feedback[0], label="inhibition")
right.set(xlabel="time (ms)", title="the strongest dendrite of neuron 0")
right.legend()
plt.show()
