"""Fig S6: the learning curves behind Fig 6A."""

import matplotlib.pyplot as plt
from drawing import draw_curves, read, save, scope

groups = read("scenes_time_step_curves").by("dt_ms")
figure, panels = plt.subplots(3, -(-len(groups) // 3), figsize=(11, 6), sharex=True, sharey=True, squeeze=False)
for axes, (value, rows) in zip(panels.flat, groups.items(), strict=False):
    draw_curves(axes, rows)
    axes.set_title(f"dt = {value:g} ms")
    axes.label_outer()
panels[0, 0].legend()
save(figure, __file__, f"Fig S6. Learning curves of 200 neurons on scenes ({scope(read('scenes_time_step_losses'))})")
