"""Fig S7: the fields behind Fig 6A."""

import matplotlib.pyplot as plt
from drawing import draw_fields, read, save, scope

groups = read("scenes_time_step_fields").by("dt_ms")
figure, panels = plt.subplots(-(-len(groups) // 3), 6, figsize=(13, 0.5 + 2.3 * -(-len(groups) // 3)), squeeze=False)
for axes in panels.flat[2 * len(groups) :]:
    axes.axis("off")
for pair, (value, rows) in zip(panels.reshape(-1, 2), groups.items(), strict=False):
    for axes, (scheme, fields) in zip(pair, rows.by("scheme").items(), strict=True):
        draw_fields(axes, fields, f"{scheme}, {value:g} ms")
first_seed = read("scenes_time_step_losses").where(seed=0)
save(figure, __file__, f"Fig S7. The first 36 of 200 fields at each time step, as on - off ({scope(first_seed)})")
