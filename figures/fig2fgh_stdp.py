"""Fig 2F-H: an inhibitory spike on the same dendrite breaks the symmetry."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import EXCITATION, INHIBITION, letter, read, save

figure, panels = plt.subplot_mosaic("FGH;FuH;FwH", figsize=(10, 3.7), width_ratios=(0.7, 1, 1.15))

sketch = panels["F"]
nodes = {"$x_i$": (0, 2), "$z_k$": (2, 2), "$u^i_j$": (1, 1), "$z_j$": (1, -0.3)}
for name, place in nodes.items():
    sketch.text(*place, name, ha="center", va="center", size=12, bbox=dict(boxstyle="circle", fc="0.92", ec="0.3"))
for start, end, colour in (
    ("$x_i$", "$u^i_j$", EXCITATION),
    ("$z_k$", "$u^i_j$", INHIBITION),
    ("$u^i_j$", "$z_j$", "0.3"),
):
    arrow = dict(arrowstyle="-|>", color=colour, shrinkA=16, shrinkB=18, linewidth=1.5)
    sketch.annotate("", nodes[end], nodes[start], arrowprops=arrow)
sketch.text(0.1, 1.3, "$F_{ji}$", color=EXCITATION, size=11)
sketch.text(1.6, 1.3, "$W^i_{jk}$", color=INHIBITION, size=11)
sketch.text(1.3, 0.8, "dendrite")
sketch.text(1.3, -0.45, "soma")
sketch.set(xlim=(-0.4, 2.4), ylim=(-0.9, 2.5))
sketch.axis("off")

trial = read("stdp_trial")
for name, label, colour in (("x", "$x_i$", EXCITATION), ("z_j", "$z_j$", "k"), ("z_k", "$z_k$", INHIBITION)):
    panels["G"].plot(trial["time_ms"], trial[name], color=colour, label=label)
panels["G"].set(ylabel="traces", xticklabels=[])
panels["G"].legend()
panels["u"].plot(trial["time_ms"], trial["u"], color="0.3")
panels["u"].set(ylabel="$u^i_j$", xticklabels=[])
panels["w"].plot(trial["time_ms"], trial["F"], color=EXCITATION)
panels["w"].set(ylabel="$F_{ji}$", xlabel="time (ms)")

triples = read("stdp_triples")
timings, limit = np.unique(triples["dt_j_ms"]), np.abs(triples["dF"]).max()
mesh = panels["H"].pcolormesh(
    timings, timings, triples["dF"].reshape(len(timings), -1).T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
)
panels["H"].set(xlabel=r"$\Delta t_j$ (ms)", ylabel=r"$\Delta t_k$ (ms)", aspect="equal")
figure.colorbar(mesh, label=r"$\Delta F\,/\,\eta$ per pairing (ms)", shrink=0.85)
letter(panels)
save(figure, __file__, "Fig 2F-H. Inhibition near the neuron's spike depresses the input ($F = -W = 0.5$)")
