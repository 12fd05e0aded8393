"""The loss under local wiring."""

import matplotlib.pyplot as plt
from drawing import draw_losses, letter, plain_log, read, save, scope

from brian_dendbal import plots

losses = read("local_wiring_losses")
figure, panels = plt.subplot_mosaic("AB", figsize=(10, 3.8))
draw_losses(panels["A"], losses.where(series="radius"), "radius")
panels["A"].set(xlabel="radius of a neuron's patch (pixels)", xticks=sorted(set(losses["radius"])))
panels["A"].legend()
for scheme, rows in losses.where(radius=2).by("scheme").items():
    place = "dendrite" if scheme == "simultaneous" else "soma"
    style = dict(color=plots.scheme_colour(scheme), label=f"{scheme}: on each {place}")
    plots.draw_medians(panels["B"], rows["per_target"], rows["loss"], **style)
plain_log(panels["B"], "x", [1, 2, 5, 10, 20, 50])
panels["B"].set(xlabel="inhibitory synapses, at radius 2", ylabel=panels["A"].get_ylabel())
panels["B"].legend()
letter(panels)
save(figure, __file__, f"A radius of 2 pixels is enough\nScenes, with one neuron on each pixel ({scope(losses)})")
