"""Fig 6B-D: with a 3 ms delay, Hebbian-like learning synchronises neurons and makes their fields alike."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_curves, draw_fields, letter, mark_published, read, save, scope

from brian_dendbal import plots

losses = read("mnist_delay_losses")
figure, panels = plt.subplot_mosaic("BCD;Bcd", figsize=(10.5, 4.2), width_ratios=(1.6, 1.6, 0.85))
draw_curves(panels["B"], read("mnist_delay_curves"))
mark_published(panels["B"], "mnist_delay")
panels["B"].axvline(40 * losses["scale"][0], color="0.5", linestyle="--", linewidth=0.8, label="F starts to learn")
panels["B"].legend()
for scheme, raster, tiles in (("somatic", "C", "D"), ("decay", "c", "d")):
    spikes, measured = read("mnist_delay_spikes").where(scheme=scheme), losses.where(scheme=scheme)
    plots.draw_raster(panels[raster], spikes["time_s"], spikes["neuron"], 9, plots.scheme_colour(scheme))
    panels[raster].set(
        title=f"{scheme}: {np.median(measured['synchrony']):.1f} other spikes in a spike's step", xlim=(0, 1.6)
    )
    draw_fields(panels[tiles], read("mnist_delay_fields").where(scheme=scheme), "")
    panels[tiles].set_xlabel(f"mean cosine {np.median(measured['field_similarity']):.2f}")
letter(panels)
save(figure, __file__, f"Fig 6B-D. With a delay of 3 ms, somatic learning makes neurons alike\nMNIST ({scope(losses)})")
