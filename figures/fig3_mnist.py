"""Fig 3: simple stimuli are encoded equally well with somatic and with dendritic balance."""

import matplotlib.pyplot as plt
from drawing import PUBLISHED, draw_curves, draw_fields, letter, plain_log, published_losses, read, save, scope

from brian_dendbal import plots

figure, panels = plt.subplot_mosaic("AAC;BBC;DEF", figsize=(9, 7), height_ratios=(1, 1, 2.4))
pixel, spikes = read("mnist_pixel"), read("mnist_spikes")
panels["A"].plot(
    pixel["time_s"], pixel["x_hat"], color=plots.scheme_colour("simultaneous"), lw=0.8, label=r"decoded $\hat x_i$"
)
panels["A"].plot(pixel["time_s"], pixel["x"], color="k", label="input $x_i$")
panels["A"].set(ylabel="centre pixel", xlim=(0, 1.6))
panels["A"].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.95))
plots.draw_raster(panels["B"], spikes["time_s"], spikes["neuron"], 9)
panels["B"].set_xlim(0, 1.6)
for scheme in ("somatic", "simultaneous"):
    draw_curves(panels["C"], read("mnist_curves").where(scheme=scheme))
    published = published_losses("mnist").where(scheme=scheme)
    panels["C"].plot(published["x"], published["loss"], color=plots.scheme_colour(scheme), **PUBLISHED)
panels["C"].plot([], [], color="k", label="published", **PUBLISHED)
plain_log(panels["C"], "y", [0.025, 0.03, 0.04, 0.06, 0.08])
panels["C"].legend()
draw_fields(panels["D"], read("mnist_fields").where(scheme="simultaneous"), "fields F")
draw_fields(panels["E"], read("mnist_images").where(kind="input"), "inputs")
draw_fields(panels["F"], read("mnist_images").where(kind="reconstruction"), "reconstructions")
letter(panels)
title = f"Fig 3. Both schemes code MNIST equally well ({scope(read('mnist_losses'))})"
save(figure, __file__, f"{title}\nAll panels but C show dendritic learning")
