"""Do the learned dendritic schemes match the analytic one on scenes?"""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_curves, draw_fields, plain_log, read, save, scope

losses, fields = read("scenes_learned_losses"), read("scenes_learned_fields").by("scheme")
figure, panels = plt.subplot_mosaic([["curves"] * len(fields), list(fields)], figsize=(9, 5.6), height_ratios=(1.7, 1))
draw_curves(panels["curves"], read("scenes_learned_curves"))

plain_log(panels["curves"], "y", [0.05, 0.06, 0.08, 0.1, 0.13])
panels["curves"].legend(ncols=2)
for scheme, rows in fields.items():
    draw_fields(panels[scheme], rows, f"{scheme}: {np.median(losses.where(scheme=scheme)['loss']):.4f}")
save(figure, __file__, f"40 neurons on scenes ({scope(losses)}), with median final losses and fields")
