"""A second layer learns to encode the first one's traces, by the same rules and at a slower pace."""

import matplotlib.pyplot as plt
from brian2 import Hz, ms

import brian_dendbal as db

errors, balance = db.SCHEMES["simultaneous"].feedforward, db.SCHEMES["simultaneous"].dendritic

first = db.Population("first", size=16, dendrite=db.Dendrite())
second = db.Population("second", size=8, dendrite=db.Dendrite(), tau=20 * ms, rate=10 * Hz)
circuit = db.Circuit(
    "two layers",
    [
        db.Projection(db.INPUT, first.dendrites, errors, name="pixels"),
        db.Projection(first, first.dendrites, balance),
        db.Projection(first, second.dendrites, errors, name="upward"),
        db.Projection(second, second.dendrites, balance),
    ],
    decode=second,  # The loss says how much of the images is left in the second layer.
    constants={"F_min": 0.002},
)

# The second layer waits until the first has found its bars. Like `images`, these numbers are scaled.
waiting = {"upward.eta": {0: 0, 400_000: 1}}

if __name__ == "__main__":
    run = db.train("bars", circuit, scale=0.1, schedule=waiting, **{"upward.eta": 5e-5 / ms})
    print(f"loss {run.loss:.4f}")

    # Bars mostly come with their mirror images, so the second layer joins those pairs.
    figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    fields = {"first layer": run.state["pixels.F"], "second layer": run.state["upward.F"] @ run.state["pixels.F"]}
    for axes, (title, rows) in zip(panels, fields.items(), strict=True):
        db.plots.draw_tiles(axes, rows, run.image_shape)
        axes.set_title(title)
    plt.show()
