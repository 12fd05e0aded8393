"""The loss against the pruned fraction of dendritic inhibition."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, mark_published, read, save, scope

from brian_dendbal import plots

losses = read("pruning_losses")
slow, somatic = losses.where(scheme="slow"), np.median(losses.where(scheme="somatic")["loss"])
figure, axes = plt.subplots(figsize=(5.6, 3.7))
plots.draw_medians(axes, 100 * slow["pruned"], slow["loss"], color=plots.scheme_colour("slow"), label="slow")
axes.axhline(somatic, color=plots.scheme_colour("somatic"), label="somatic")
mark_published(axes, "pruning")
axes.set(xlabel="pruned share of $W^i$, autapses aside (%)", ylabel=LOSS)
axes.legend(loc="center left")
save(figure, __file__, f"Most dendritic inhibition can be pruned\n4 x 4 bars ({scope(losses)})")
