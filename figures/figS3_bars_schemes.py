"""Fig S3: every scheme on bars at p = 0.8."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_curves, draw_fields, plain_log, read, save, scope

losses, fields = read("bars_schemes_losses"), read("bars_schemes_fields").by("scheme")
figure, panels = plt.subplot_mosaic([["curves"] * len(fields), list(fields)], figsize=(9, 5.6), height_ratios=(1.7, 1))
draw_curves(panels["curves"], read("bars_schemes_curves"))
plain_log(panels["curves"], "y", [0.015, 0.02, 0.03, 0.05, 0.1, 0.2])
panels["curves"].legend(ncols=2)
for scheme, rows in fields.items():
    draw_fields(panels[scheme], rows, f"{scheme}: {np.median(losses.where(scheme=scheme)['loss']):.4f}")
save(
    figure,
    __file__,
    f"Fig S3. The dendritic schemes separate bars at p = 0.8\nWith median final losses and fields ({scope(losses)})",
)
