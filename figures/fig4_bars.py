"""Fig 4: dendritic balance disentangles correlated bars."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_fields, draw_losses, letter, read, save, scope

import brian_dendbal as db
from brian_dendbal import plots

losses, fields = read("bars_correlation_losses"), read("bars_correlation_fields")
figure, panels = plt.subplot_mosaic("ABBab;ABBcd", figsize=(10.5, 4), width_ratios=(0.75, 1.1, 1.1, 1, 1))
examples = [db.training_images(db.configure("bars", p=p), 4) for p in (0, 1)]
plots.draw_tiles(panels["A"], np.stack(examples, axis=1), (8, 8), columns=2)
panels["A"].set_xlabel("inputs at p = 0, p = 1")
draw_losses(panels["B"], losses, "p")
panels["B"].set_xlabel("probability p of the mirrored bar")
panels["B"].legend(loc="lower left")
for name, scheme, p in (("a", "somatic", 0), ("b", "somatic", 0.8), ("c", "analytic", 0), ("d", "analytic", 0.8)):
    draw_fields(panels[name], fields.where(scheme=scheme, p=p), f"{scheme}, p = {p}")
letter(panels)
save(
    figure,
    __file__,
    f"Fig 4. Dendritic balance keeps correlated bars apart\n({scope(losses)}; medians with 95% bootstrap intervals)",
)
