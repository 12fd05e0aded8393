"""Fig S4: the learning curves behind Fig 5."""

import matplotlib.pyplot as plt
from drawing import draw_curves, read, save, scope

groups = read("scenes_size_curves").by("neurons")
figure, panels = plt.subplots(3, -(-len(groups) // 3), figsize=(8, 6), sharex=True, sharey=True, squeeze=False)
for axes, (value, rows) in zip(panels.flat, groups.items(), strict=False):
    draw_curves(axes, rows)
    axes.set_title(f"{value:g} neurons")
    axes.label_outer()
panels[0, 0].legend()
save(figure, __file__, f"Fig S4. Learning curves on scenes ({scope(read('scenes_size_losses'))})")
