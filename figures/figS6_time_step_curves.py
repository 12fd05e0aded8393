"""Fig S6: the learning curves behind Fig 6A."""

import matplotlib.pyplot as plt
from drawing import draw_curves, read, save, scope

groups = read("scenes_time_step_curves").by("dt_ms")
figure = plt.figure(figsize=(11, 0.6 + 1.8 * (lines := -(-len(groups) // 5))))
for place, (value, rows) in enumerate(groups.items()):
    axes = figure.add_subplot(lines, 5, place + 1)
    draw_curves(axes, rows)
    peak = f" (peak: {rows['loss'].max():.0f})" if rows["loss"].max() > 1 else ""
    axes.set(title=f"dt = {value:g} ms{peak}", ylim=(0.04, 0.145))
    axes.set(xlabel=axes.get_xlabel() * (place + 5 >= len(groups)), ylabel=axes.get_ylabel() * (place % 5 == 0))
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
save(figure, __file__, f"Fig S6. Learning curves of 200 neurons on scenes ({scope(read('scenes_time_step_losses'))})")
