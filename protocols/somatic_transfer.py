"""After learning, move inhibition from the dendrites to the soma. Are the spikes the same?"""

from typing import Any

from experiment import Experiment, spike_rows

import brian_dendbal as db

experiment = Experiment("somatic_transfer", __doc__, scale=1, seeds=3)
runs = experiment.train(experiment.configs("mnist", "simultaneous"))
images = db.held_out_images(runs[0].config, experiment.data("mnist"))


def compare(run: db.Run) -> dict[str, Any]:
    moved = run.with_somatic_inhibition()
    before, after = (db.encode(network, images, seed=run.config.seed) for network in (run, moved))
    spikes = [set(zip(x.spike_steps, x.spike_neurons, strict=True)) for x in (before, after)]
    return {
        "dendritic_synapses": run.state["W_dendritic"].size,
        "somatic_synapses": moved.W.size,
        "spikes": len(spikes[0]),
        "spikes_that_differ": len(spikes[0] ^ spikes[1]),
        "loss_after": after.loss,
    }


experiment.write_losses(runs, compare)
networks = {"dendrites": runs[0], "soma": runs[0].with_somatic_inhibition()}
rasters = [spike_rows(db.encode(network, images[:10]), inhibition=place) for place, network in networks.items()]
experiment.write("spikes", rasters[0] + rasters[1])
