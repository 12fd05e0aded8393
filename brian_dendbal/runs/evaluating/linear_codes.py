"""What scikit-learn's PCA and NMF make of a run's data, with as many components as the run has neurons."""

import warnings
from typing import Any

import numpy as np

from ...circuit.parts.circuit import columns_of
from ...data.stimuli import Stimuli

GENERATED_IMAGES = 10_000  # To fit to, if a task has no fixed set.


class LinearCode:
    """A code of the decoded inputs, or of all if none is decoded. `zero` is the inputs' origin for it."""

    def __init__(self, name: str, stimuli: Stimuli, zero: np.ndarray | float, seed: int) -> None:
        from sklearn.decomposition import NMF, PCA  # Slow to import.

        self.stimuli, self.columns, self.zero = stimuli, _coded_columns(stimuli), zero
        rows = self._from_zero(_training_rows(stimuli))
        self.model: Any = {"PCA": PCA, "NMF": NMF}[name](min(_neurons(stimuli), *rows.shape), random_state=seed % 2**32)
        with warnings.catch_warnings(action="ignore"):  # NMF seldom converges within scikit-learn's iterations.
            self.model.fit(rows)

    def _from_zero(self, rows: np.ndarray) -> np.ndarray:
        moved = rows[:, self.columns] - self.zero
        return np.maximum(moved, 0) if np.ndim(self.zero) else moved  # Rounding may leave a zero just below.

    def features(self, rows: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return self.model.transform(self._from_zero(rows))

    def loss(self) -> float:
        """The loss in the test, if its reconstructions fade into each other as the patterns do."""
        test = self.stimuli.test
        return self.stimuli.loss_of(self._from_zero(test) - self.model.inverse_transform(self.features(test)))


def zero_of_data(stimuli: Stimuli) -> np.ndarray | None:
    """The inputs for a pattern of zeros, if none lies below them. Centred counts so are counts again, for NMF."""
    lowest = np.minimum(_training_rows(stimuli).min(axis=0), stimuli.test.min(axis=0))
    zero = np.zeros(len(lowest))
    for name, columns in columns_of(stimuli.shapes).items():
        preparation = stimuli.config.preparations.get(name)
        if preparation and lowest[columns].min() < 0 and preparation.mixing is None:
            zero[columns] = -preparation.gain * preparation.offset / preparation.spread
    coded = _coded_columns(stimuli)
    return zero[coded] if (lowest - zero >= -1e-9 * np.abs(zero))[coded].all() else None


def _training_rows(stimuli: Stimuli) -> np.ndarray:
    rows, _ = stimuli.labelled
    return stimuli.training(0, GENERATED_IMAGES) if rows is None else rows


def _coded_columns(stimuli: Stimuli) -> np.ndarray:
    columns = columns_of(stimuli.shapes)
    return np.r_[tuple(columns[name] for name in stimuli.config.circuit.decoded_inputs or columns)]


def _neurons(stimuli: Stimuli) -> int:
    """The number of those that are decoded and not silenced."""
    circuit = stimuli.config.circuit
    decoded = {each.population.name: each.population for each in circuit.decoders}
    return max(1, sum(map(stimuli.config.settings.intact, decoded.values() or [circuit.main_population])))
