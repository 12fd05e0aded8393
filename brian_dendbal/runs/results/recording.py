"""What an experiment returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from brian2 import Quantity

from ...support.errors import DendbalError, unknown
from ...support.part_name import PartName
from .encoding import MAX_TRACE_VALUES, Encoding
from .timing import Timing, steps_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPIKES = "spikes"  # As in "neurons.spikes".
MOST_BINS = 200  # In a plot of the rates.


class RecordedSpikes(NamedTuple):
    """One entry for each spike, in the order of trials and times."""

    trial: np.ndarray
    t: Quantity
    neuron: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Spikes and samples of all trials. `recording[name]` is trials x samples x the variable's own axes, with units.

    Those are neurons for somas, neurons x compartments for dendrites, pixels for an input, and for a projection those
    of its weights in a state. `encodings[trial]` has a trial's loss, traces and reconstructions. A `population` that is
    left out is the main one.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> recording = db.record(run, np.eye(64)[:4], ["neurons.u"], trials=3)
    >>> recording["neurons.u"].shape, recording.tuning().shape
    ((3, 400, 16), (4, 16))
    """

    timing: Timing
    stimuli: int  # Their number.
    sample_every: int  # In steps.
    variables: Mapping[str, Any]
    encodings: tuple[Encoding, ...]  # Each trial's response, which has its spikes. Blanks count as images.
    spiking: tuple[str, ...]  # The populations that can spike.
    has_other_weights: bool  # Whether the potentials do not follow from the run's weights and the spikes alone.

    def __getitem__(self, name: str) -> Any:
        wanted = PartName(name)
        if name in self.variables:
            return self.variables[name]
        if wanted.name == SPIKES and wanted.part in self.sizes:
            return self._binned(wanted.part, self.sample_every)
        raise unknown("variable in this recording:", name, [*self.variables, *(f"{x}.{SPIKES}" for x in self.sizes)])

    def __contains__(self, name: object) -> bool:
        return name in self.variables or name in [f"{population}.{SPIKES}" for population in self.sizes]

    @property
    def trials(self) -> int:
        return len(self.encodings)

    @property
    def sizes(self) -> dict[str, int]:
        """The number of units in each population whose spikes were kept."""
        return {name: spikes.parameters.neurons for name, spikes in self.encodings[0].fired.items()}

    @property
    def dt(self) -> Quantity:
        return self.timing.parameters.dt

    @property
    def steps(self) -> int:
        """Of one trial."""
        return self.stimuli * self.timing.period

    @property
    def t(self) -> Quantity:
        """The time of each sample within its trial."""
        return np.arange(0, self.steps, self.sample_every) * self.dt

    @property
    def onsets(self) -> Quantity:
        """When each stimulus is first shown in full."""
        return np.arange(self.stimuli) * self.timing.period * self.dt

    def _population(self, name: str | None) -> str:
        if name is not None and name not in self.sizes:
            raise unknown("population in this recording:", name, self.sizes)
        return name or self.encodings[0].population

    def _spike_rows(self, population: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each spike's trial, step and neuron."""
        by_trial = [encoding.fired[self._population(population)] for encoding in self.encodings]
        trials = np.repeat(np.arange(self.trials), [len(each.steps) for each in by_trial])
        return trials, np.hstack([each.steps for each in by_trial]), np.hstack([each.neurons for each in by_trial])

    def spikes(self, population: str | None = None) -> RecordedSpikes:
        trials, steps, neurons = self._spike_rows(population)
        return RecordedSpikes(trials, steps * self.dt, neurons)

    def _binned(self, population: str | None, width: int) -> np.ndarray:
        """Spikes as trials x bins of `width` steps x neurons."""
        shape = (self.trials, -(-self.steps // width), self.sizes[self._population(population)])
        if np.prod(shape, dtype=float) > MAX_TRACE_VALUES:
            raise DendbalError(f"An array of the shape {shape} is over {MAX_TRACE_VALUES:,} values. Use spikes().")
        trials, steps, neurons = self._spike_rows(population)
        counts = np.zeros(shape, dtype=np.int32)
        np.add.at(counts, (trials, steps // width, neurons), 1)
        return counts

    def counts(self, population: str | None = None) -> np.ndarray:
        """Spikes as trials x stimuli x neurons. Those in a blank are left out."""
        trials, steps, neurons = self._spike_rows(population)
        stimuli = self.timing.stimulus_at(steps)
        counts = np.zeros((self.trials, self.stimuli, self.sizes[self._population(population)]), dtype=int)
        np.add.at(counts, (trials, stimuli, neurons), stimuli >= 0)
        return counts

    def tuning(self, population: str | None = None) -> Quantity:
        """Each neuron's rate for each stimulus, as stimuli x neurons, averaged over the trials."""
        return self.counts(population).mean(axis=0) / (self.timing.shown * self.dt)

    def rates(self, population: str | None = None, width: Quantity | None = None) -> Quantity:
        """Rates as bins x neurons, averaged over the trials. By default a bin is as wide as the sampling interval."""
        steps = self.sample_every if width is None else steps_in("width", width, self.timing.parameters, least=1)
        _, fired, neurons = self._spike_rows(population)
        starts = np.arange(0, self.steps, steps)
        counts = np.zeros((len(starts), self.sizes[self._population(population)]))
        np.add.at(counts, (fired // steps, neurons), 1)
        return counts / (self.trials * np.minimum(steps, self.steps - starts)[:, None] * self.dt)

    def plot(self, out: str | Path | None = None) -> "Figure":
        """Draw each population's spikes, mean rates and tuning, and each variable. Drive goes with its feedback."""
        from .recording_figure import PopulationPanel, plot_recording  # Matplotlib is slow to import.

        width = max(-(-self.steps // MOST_BINS), round(0.01 / float(self.dt)), 1) * self.dt
        populations = {
            name: PopulationPanel(self.spikes(name), self.rates(name, width), float(width), self.tuning(name))
            for name in self.spiking
        }
        if not populations and not self.variables:
            raise DendbalError("There is nothing to draw: no population spikes, and no variable was recorded.")
        shown = np.asarray(self.onsets)[:, None] + [0, self.timing.shown * float(self.dt)]
        return plot_recording(populations, self.variables, np.asarray(self.t), shown, float(self.steps * self.dt), out)

    def __repr__(self) -> str:
        names = ["spikes", *self.variables] if self.spiking else self.variables
        return f"<Recording of {self.trials} trials of {self.stimuli} stimuli: {', '.join(names)}>"
