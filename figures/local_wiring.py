"""The loss under local wiring, and one network of 4,096 neurons."""

import matplotlib.pyplot as plt
from drawing import draw_fields, draw_losses, letter, plain_log, read, save, scope

from brian_dendbal import plots

losses, pictures, [large] = read("local_wiring_losses"), read("local_wiring_pictures"), read("local_wiring_large").rows
figure, panels = plt.subplot_mosaic("AAABBB;CCDDEE", figsize=(10, 7), height_ratios=(1, 1.15))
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
draw_fields(panels["C"], pictures.where(picture="field"), "196 of 4,096 fields")
draw_fields(panels["D"], pictures.where(picture="input"), "a test image, 64 x 64")
draw_fields(panels["E"], pictures.where(picture="reconstruction"), f"its reconstruction (loss {large['loss']:.4f})")
letter(panels)
save(figure, __file__, f"Local wiring on scenes, with one neuron on each pixel ({scope(losses)})")
