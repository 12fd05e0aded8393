"""The journal's speech figure: two seconds of spikes, with and without the limit of one spike in each step."""

import matplotlib.pyplot as plt
from drawing import read, save

from brian_dendbal import plots

NAMES = {"somatic": "Somatic", "simultaneous": "Dendritic"}

results, spikes = read("speech_results"), read("speech_spikes")
networks = list(dict.fromkeys((row["scheme"], row["seed"]) for row in results.rows))
figure, panels = plt.subplots(
    len(networks), 2, figsize=(10, 1 + 1.7 * len(networks)), sharex=True, sharey=True, squeeze=False
)
for row, (scheme, seed) in zip(panels, networks, strict=True):
    for limited, axes in enumerate(row):
        [result] = results.where(scheme=scheme, seed=seed, limited=limited).rows
        fired = spikes.where(scheme=scheme, seed=seed, limited=limited)
        plots.draw_raster(axes, fired["time_s"], fired["neuron"], 100, plots.scheme_colour(scheme))
        title = f"loss {result['share']:.2f} of the mean's, {result['rate_hz']:.1f} Hz, "
        title += f"{result['synchrony']:.2g} others in a spike's step"
        heading = ("No limit\n", "One spike in each step\n")[limited] if axes in panels[0] else ""
        axes.set(title=heading + title, xlim=(0, 2), xlabel="", ylabel="")
    row[0].set_ylabel(f"{NAMES[scheme]}, seed {seed:g}\nneuron")
for axes in panels[-1]:
    axes.set_xlabel("time (s)")
save(figure, __file__, "Somatic learning does not collapse on synthesised speech, with the journal's settings")
