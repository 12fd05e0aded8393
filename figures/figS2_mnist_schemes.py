"""Fig S2: every scheme on MNIST."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_curves, draw_fields, mark_published, plain_log, read, save, scope

losses, fields = read("mnist_losses"), read("mnist_fields").by("scheme")
figure, panels = plt.subplot_mosaic([["curves"] * len(fields), list(fields)], figsize=(9, 5.6), height_ratios=(1.7, 1))
draw_curves(panels["curves"], read("mnist_curves"))
mark_published(panels["curves"], "mnist")
plain_log(panels["curves"], "y", [0.025, 0.03, 0.04, 0.06, 0.08])
panels["curves"].legend(ncols=2)
for scheme, rows in fields.items():
    draw_fields(panels[scheme], rows, f"{scheme}: {np.median(losses.where(scheme=scheme)['loss']):.4f}")
save(
    figure,
    __file__,
    f"Fig S2. All schemes learn MNIST about equally well\nWith median final losses and fields ({scope(losses)})",
)
