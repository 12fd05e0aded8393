"""Do the learned dendritic schemes match the analytic one on scenes?"""

import matplotlib.pyplot as plt
import numpy as np
from drawing import draw_curves, draw_fields, plain_log, read, save, scope

losses, curves, fields = (read(f"scenes_learned_{table}") for table in ("losses", "curves", "fields"))
sizes = losses.by("neurons")
figure = plt.figure(figsize=(10.5, 0.4 + 3.6 * len(sizes)))
for part, (neurons, of_size) in zip(figure.subfigures(len(sizes), squeeze=False).flat, sizes.items(), strict=True):
    left, right = part.subfigures(1, 2, width_ratios=(1, 1.1))
    draw_curves(axes := left.add_subplot(title=f"{neurons:g} neurons"), curves.where(neurons=neurons))
    plain_log(axes, "y", [0.04, 0.05, 0.06, 0.08, 0.1, 0.13])
    axes.legend(ncols=2)
    schemes = of_size.by("scheme")
    for place, (scheme, rows) in enumerate(schemes.items()):
        tiles = right.add_subplot(-(-len(schemes) // 2), 2, place + 1)
        title = f"{scheme}: {np.median(rows['lowest_loss']):.4f}"
        draw_fields(tiles, fields.where(neurons=neurons, scheme=scheme), title, columns=10)
save(figure, __file__, f"Learned schemes on scenes ({scope(losses)}), with their lowest losses and their fields")
