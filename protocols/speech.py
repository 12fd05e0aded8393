"""The journal's speech figure: does somatic learning collapse into bursts unless one neuron fires in each step?

It takes the WAV files in speech/ of the data folder. Without any, eSpeak NG reads the licence aloud, in two voices.
"""

import dataclasses
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from brian2 import ms
from experiment import ROOT, Experiment, spike_rows

import brian_dendbal as db

VOICES, SHOWN = ("en-us+m3", "en-gb+f3"), 400
# The journal whitens to unit variance, and has its thresholds in units of du.
SETTINGS: dict[str, Any] = dict(prepare="centre+whiten+split", du=0.2, eta_du=0, eta_T=1.4e-2 * 0.2, test_every=250_000)
SETTINGS |= dict(eta_F=2.1e-4, eta_D=2.1e-4, start_spread=0.1)


def spoken(folder: Path) -> Path:
    """A folder with one file for every eight words, in each voice."""
    if not shutil.which("espeak-ng"):
        raise db.DendbalError("Give --data a folder that has WAV files in speech/, or install espeak-ng.")
    text = " ".join((ROOT / "LICENSE").read_text().lower().split())
    phrases = re.findall(r"(?:\S+ ){8}", text)
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(2 * len(phrases)):
        voice, phrase = VOICES[number // len(phrases)], phrases[number % len(phrases)]
        subprocess.run(["espeak-ng", "-v", voice, "-w", folder / f"{number}.wav", "--", phrase], check=True)
    return folder


def network(scheme: str, is_limited: bool) -> db.Circuit:
    circuit = db.SCHEMES[scheme].circuit()
    neurons = dataclasses.replace(circuit.decode, one_spike_per_step=is_limited)
    ends = {"feedforward": db.INPUT, "somatic": neurons, "dendritic": neurons}
    target = neurons.dendrites if neurons.dendrite else neurons
    projections = [dataclasses.replace(x, source=ends[x.name], target=target) for x in circuit.projections]
    return dataclasses.replace(circuit, projections=projections, decode=neurons, initial={"F": 0.05})


experiment = Experiment("speech", __doc__, scale=1, seeds=3)
given = experiment.data("speech")
data = given if given and given.is_dir() else spoken(experiment.options.runs / "spoken")
configs = []
for scheme, eta_W, seeds in (("somatic", 5.6e-4, None), ("simultaneous", 4.2e-4, 1)):  # Dendrites cost far more.
    for is_limited in (False, True):
        # With the limit, the opening burst is too fast for a window of one frame, and stepwise dendrites take hours.
        settings = (SETTINGS | dict(window=2.5 * ms)) if is_limited else SETTINGS
        configs += experiment.configs("custom", network(scheme, is_limited), eta_W=eta_W, **settings)[:seeds]

results, rasters = [], []
for run in experiment.train(configs, may_diverge=True, data=data):
    labels = dict(scheme=run.config.scheme.name, limited=int(run.config.scheme.decode.one_spike_per_step))
    test = db.held_out_images(run.config, data)
    response = db.encode(run, test)
    together = db.measures.synchrony(response) if len(response.spike_times) else 0
    measured = dict(share=response.loss / run.mean_pattern_loss, rate_hz=float(response.rate), synchrony=together)
    results.append({**labels, "seed": run.config.seed, "scale": run.config.scale, "status": run.status, **measured})
    spikes = spike_rows(response, **labels, seed=run.config.seed)
    rasters += [row for row in spikes if row["time_s"] < SHOWN * float(5 * ms)]
experiment.write("results", results)
experiment.write("spikes", rasters)
