"""The cost of `record` beside that of `encode`, and of Brian2's monitors on numpy. Run it on a quiet machine.

All somatic potentials and one neuron's dendrites are recorded at every step, for 100 simulated seconds on bars.
"""

import logging
import statistics
import time
import timeit

import brian2 as b2
import numpy as np

import brian_dendbal as db

VARIABLES = {"neurons.u": None, "neurons.dendrites.u": 0}

run = db.train("bars", scale=0.1, progress=False)
images = db.held_out_images(run.config)
db.record(run, images[:3], VARIABLES)

messages: list[str] = []
handler = logging.Handler()
handler.emit = lambda entry: messages.append(entry.getMessage())  # type: ignore[method-assign, assignment]
logging.getLogger("brian_dendbal").addHandler(handler)
logging.getLogger("brian_dendbal").setLevel(logging.INFO)
calls = [lambda: db.encode(run, images), lambda: db.record(run, images, VARIABLES)]
pairs = [[timeit.timeit(call, number=1) for call in calls] for _ in range(15)]
encoding, recording = np.median(pairs, axis=0)
print(f"Builds after the first call: {sum('Compiling' in message for message in messages)}")
print(f"encode {encoding:.3f} s, record {recording:.3f} s: {statistics.median(b / a for a, b in pairs):.2f} times")

b2.prefs.codegen.target = "numpy"
began = time.perf_counter()
model = db.build(run, images)
model.control.learning = 0
dendrites = b2.StateMonitor(model.dendrites, "u", record=np.arange(64) * len(run.F))
model.network.add(b2.StateMonitor(model.neurons, "u", record=True), dendrites, b2.SpikeMonitor(model.neurons))
model.network.run(len(images) * run.config.parameters.presentation, namespace={})
monitors = time.perf_counter() - began
print(f"Monitors on numpy {monitors:.1f} s: {monitors / recording:.0f} times as long as record")
