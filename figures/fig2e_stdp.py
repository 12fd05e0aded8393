"""Fig 2E: without inhibition, both rules give the same symmetric timing curve."""

import matplotlib.pyplot as plt
from drawing import read, save

figure, axes = plt.subplots(figsize=(5.2, 3.6))
dendritic = read("stdp_pairs_simultaneous")
for (F, rows), colour in zip(read("stdp_pairs_somatic").by("F").items(), ("#56B4E9", "#0072B2", "k"), strict=True):
    axes.plot(rows["dt_j_ms"], rows["dF"], color=colour, label=f"Hebbian-like, F = {F:g}")
    axes.plot(dendritic.where(F=F)["dt_j_ms"][::4], dendritic.where(F=F)["dF"][::4], "o", color=colour)
axes.plot([], [], "o", color="0.5", label="learning by errors")
axes.axhline(0, color="0.7", linewidth=0.7, zorder=0)
axes.set(xlabel=r"neuron's spike after the input's, $\Delta t_j$ (ms)", ylabel=r"$\Delta F\,/\,\eta$ per pairing (ms)")
axes.legend(loc="upper right", fontsize=7)
save(figure, __file__, "Fig 2E. Without inhibition, both rules give one symmetric curve")
