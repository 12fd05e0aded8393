"""Fig 5: dendritic balance codes natural scenes better at every size of network."""

import matplotlib.pyplot as plt
from drawing import LOSS, draw_fields, draw_losses, letter, mark_published, plain_log, read, save, scope

losses, fields = read("scenes_size_losses"), read("scenes_size_fields")
figure, panels = plt.subplot_mosaic("ABBab;ABBcd", figsize=(10.5, 4), width_ratios=(0.75, 1.1, 1.1, 1, 1))
draw_fields(panels["A"], read("scenes_size_inputs"), "", columns=3)
panels["A"].set_xlabel("inputs, on - off")
draw_losses(panels["B"], losses, "neurons", "lowest_loss")
mark_published(panels["B"], "scenes")
plain_log(panels["B"], "x", [40, 50, 67, 100, 133, 200])
panels["B"].set(xlabel="neurons, firing 1000 Hz in all", ylabel=f"lowest {LOSS}")
panels["B"].legend()
for name, scheme, count in (("a", "somatic", 40), ("b", "somatic", 200), ("c", "analytic", 40), ("d", "analytic", 200)):
    draw_fields(panels[name], fields.where(scheme=scheme, neurons=count), f"{scheme}, {count}", most=25)
letter(panels)
save(figure, __file__, f"Fig 5. Dendritic balance codes natural scenes better at every size ({scope(losses)})")
