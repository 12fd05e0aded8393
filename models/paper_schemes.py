"""The five built-in schemes, written out. Name one on the command line to train it and watch its balance."""

import sys

import matplotlib.pyplot as plt
from brian2 import ms

import brian_dendbal as db

# u is the potential of the compartment that the synapse is on.
balance = "dW/dt = -eta_W*z_k*u : 1"
inverse = "inverse_F = sign(F)/clip(abs(F), F_min, inf) : 1"
schemes = [
    # Hebbian-like input weights, and inhibition that balances the soma (the paper's Eqs 4 and 6).
    db.Scheme(name="somatic", feedforward="dF/dt = eta_F*z_j*(x_i - F*z_j) : 1", somatic=balance, preset="somatic"),
    # Only the decoder learns, and F = D^T and W = -D^T D follow from it.
    db.Scheme(name="analytic", feedforward=None, preset="analytic"),
    # Dendritic balance, with F and W^i learning at the same pace.
    db.Scheme(
        name="simultaneous",
        feedforward=f"dF/dt = eta_F*z_j*(x_i + (u - F*x_i)*inverse_F) : 1\n{inverse}",
        dendritic=balance,
        constants={"F_min": 0.002},
        preset="simultaneous",
    ),
    # The paper's 'DB delayed': I sums the error, and F follows it slowly.
    db.Scheme(
        name="slow",
        feedforward="dF/dt = eta_F*(I/F - F) : 1\ndI/dt = eta_I*z_j*u : 1",
        dendritic=balance,
        initial={"F": 0.001, "I": 0.001},
        preset="slow",
    ),
    # With weight decay, from the journal version.
    db.Scheme(
        name="decay",
        feedforward=f"dF/dt = eta_F*(z_j*u*inverse_F - weight_decay*F) : 1\n{inverse}",
        dendritic="dW/dt = -eta_W*(z_k*u + weight_decay*W) : 1",
        constants={"F_min": 0.002, "weight_decay": 0.005},
        initial={"F": 0.001},
        preset="decay",
    ),
]
name = sys.argv[1] if len(sys.argv) > 1 else "simultaneous"
scheme = {scheme.name: scheme for scheme in schemes}.get(name) or sys.exit(f"There is no scheme '{name}'.")

# Train as compiled C++ on 8 x 8 bars. Four times in five, a bar comes with its mirror image.
run = db.train("bars", scheme, p=0.8, scale=1 if name in ("slow", "decay") else 0.1)
print(f"loss {run.loss:.4f}; single bars found: {db.bar_match(run)[1]} of 16")

# Watch neuron 0 for ten images: its strongest dendrite, or its soma.
images = db.held_out_images(run.config)[:10]
print(db.build(run, images))
place, index = ("neurons.dendrites", (0, run.F[0].argmax())) if scheme.dendritic else ("neurons", 0)
recording = db.record(run, images, {f"{place}.drive": index, f"{place}.feedback": index})

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), width_ratios=(1, 2), layout="constrained")
db.plots.draw_tiles(left, run.F, run.image_shape)
left.set_title("fields F")
right.plot(recording.t / ms, recording[f"{place}.drive"][0], label="excitation")
right.plot(recording.t / ms, recording[f"{place}.feedback"][0], label="inhibition")
right.set(xlabel="time (ms)", title="neuron 0")
right.legend()
plt.show()
