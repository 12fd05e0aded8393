"""Fig S6: the learning curves behind Fig 6A."""

import matplotlib.pyplot as plt
from drawing import draw_curves, read, save, scope

groups = read("scenes_time_step_curves").by("dt_ms")
figure, panels = plt.subplots(3, -(-len(groups) // 3), figsize=(11, 6), sharex=True, sharey=True, squeeze=False)
for axes, (value, rows) in zip(panels.flat, groups.items(), strict=False):
    draw_curves(axes, rows)
    peak = f" (peak: {rows['loss'].max():.0f})" if rows["loss"].max() > 1 else ""
    axes.set(title=f"dt = {value:g} ms{peak}", ylim=(0.04, 0.145))
    axes.label_outer()
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
save(figure, __file__, f"Fig S6. Learning curves of 200 neurons on scenes ({scope(read('scenes_time_step_losses'))})")
