"""The journal's Fig 3: each kind of plasticity lowers the loss in turn."""

import matplotlib.pyplot as plt
from drawing import draw_curves, draw_fields, mark_published, plain_log, read, save, scope

losses, fields = read("mnist_phases_losses"), read("mnist_phases_fields").by("scheme")
figure, panels = plt.subplot_mosaic([["curves", name] for name in fields], figsize=(8, 4), width_ratios=(3, 1))
draw_curves(curves := panels["curves"], read("mnist_phases_curves"))
mark_published(curves, "mnist_phases")
for start, learning in ((0, "only D learns"), (60, "and W"), (90, "and F")):
    curves.axvline(start * losses["scale"][0], color="0.5", linestyle="--", linewidth=0.8)
    curves.text(start * losses["scale"][0], 0.98, f" {learning}", transform=curves.get_xaxis_transform(), va="top")
plain_log(curves, "y", [0.03, 0.04, 0.06, 0.08])
curves.legend(loc="center right")
for scheme, rows in fields.items():
    draw_fields(panels[scheme], rows, scheme)
save(
    figure,
    __file__,
    f"The journal's Fig 3. Each plasticity lowers the loss in turn\nMNIST from random weights ({scope(losses)})",
)
