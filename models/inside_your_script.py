"""The network in an ordinary Brian2 script: a spiking population drives it, and another reads it out."""

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, ms, second

import brian_dendbal as db

run = db.train("bars", "analytic", scale=0.1)
b2.prefs.codegen.target = "numpy"
b2.defaultclock.dt = run.config.parameters.dt
b2.seed(0)

# One Poisson neuron per pixel. Its trace x is near 1 while its pixel is on.
pictures = db.held_out_images(run.config)[:20].reshape(20, -1)
retina = b2.NeuronGroup(
    pictures.shape[1],
    "dx/dt = -x/(20*ms) : 1",
    threshold="rand() < 250*Hz*picture(t, i)*dt",
    reset="x += 0.2",
    method="exact",
    namespace={"picture": b2.TimedArray(pictures, dt=100 * ms)},
)

model = db.build(run, source=retina, variable="x")

# Two integrate-and-fire neurons downstream: one listens to horizontal bars, one to vertical ones.
fields = run.F.reshape(-1, *run.image_shape)
is_vertical = fields.mean(axis=1).std(axis=1) > fields.mean(axis=2).std(axis=1)
readout = b2.NeuronGroup(2, "dv/dt = -v/(20*ms) : 1", threshold="v > 1", reset="v = 0", method="exact")
listening = b2.Synapses(model.neurons, readout, on_pre="v_post += 0.6")
listening.connect(i=np.arange(len(fields)), j=is_vertical.astype(int))

monitors = {"input": retina, "coding": model.neurons, "readout": readout}
spikes = {name: b2.SpikeMonitor(group) for name, group in monitors.items()}
model.network.add(retina, readout, listening, *spikes.values())
model.network.run(2 * second, namespace={})

figure, panels = plt.subplots(3, sharex=True, layout="constrained")
for axes, (name, monitor) in zip(panels, spikes.items(), strict=True):
    print(f"{name}: {monitor.num_spikes / len(monitor.source) / (2 * second) / Hz:.1f} Hz")
    db.plots.draw_raster(axes, monitor.t_[:], monitor.i[:], len(monitor.source))
    axes.set_ylabel(name)
plt.show()
