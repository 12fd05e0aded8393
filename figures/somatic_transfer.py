"""The same spikes after inhibition is moved from the dendrites to the soma."""

import matplotlib.pyplot as plt
from drawing import read, save, scope

from brian_dendbal import plots

losses, spikes = read("somatic_transfer_losses"), read("somatic_transfer_spikes")
figure, (raster, bars) = plt.subplots(1, 2, figsize=(9, 3.3), width_ratios=(2, 1))
before, after = spikes.where(inhibition="dendrites"), spikes.where(inhibition="soma")
plots.draw_raster(raster, before["time_s"], before["neuron"], 9, plots.scheme_colour("simultaneous"))
raster.plot(after["time_s"], after["neuron"], ".", color="k", markersize=2)
counts = (
    f"{losses['dendritic_synapses'][0]:,.0f} on dendrites (lines), {losses['somatic_synapses'][0]:.0f} on somata (dots)"
)
raster.set_title(f"inhibitory synapses: {counts}")
drawn = bars.bar(losses["seed"], losses["spikes"], color="0.75")
bars.bar_label(drawn, [f"{count:.0f} differ" for count in losses["spikes_that_differ"]])
bars.set(xlabel="seed", xticks=losses["seed"], ylabel="spikes in the whole test")
save(figure, __file__, f"Inhibition moved to the soma gives the same spikes\nAfter learning MNIST ({scope(losses)})")
