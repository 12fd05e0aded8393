"""A user's script with a readout of its own. It prints the seconds to build, and microseconds per step.

python benchmarks/in_script.py DEVICE
"""

import sys
import tempfile
import time

import brian2 as b2
from brian2 import ms, second

import brian_dendbal as db

began = time.perf_counter()
b2.set_device(sys.argv[1], build_on_run=False)
b2.prefs.devices.cpp_standalone.extra_make_args_unix = ["-j2"]
b2.defaultclock.dt, duration = 1 * ms, 1000 * second
b2.seed(0)

config = db.configure("bars", "simultaneous")
model = db.build(config, db.training_images(config, 1000), form="windowed")
readout = b2.NeuronGroup(4, "dv/dt = -v/(20*ms) : 1", threshold="v > 1", reset="v = 0", method="exact")
listening = b2.Synapses(model.neurons, readout, on_pre="v_post += 0.4")
listening.connect(j="i % 4")
listening.delay = "1*ms + 4*ms*rand()"
model.network.add(readout, listening, b2.SpikeMonitor(readout))
model.network.run(duration, namespace={})

with tempfile.TemporaryDirectory() as folder:
    b2.device.build(directory=folder, run=False)
    built = time.perf_counter()
    b2.device.run(with_output=False)
    print(built - began, (time.perf_counter() - built) / float(duration / b2.defaultclock.dt) * 1e6)
