"""A linear classifier on spike rates, which can be kept and applied to other responses."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...circuit.parameters.values import checked, whole
from ...data.readers.labels import as_classes, for_users
from ...data.stimuli import Data, Stimuli, load_stimuli
from ...support.errors import DendbalError
from ...support.files import as_path, check_output, write_atomically
from ..results.encoding import Encoding
from ..results.recording import Recording
from ..results.run import Run, require
from ..results.timing import Timing
from ..simulating.build import as_stacks
from ..simulating.encode import encode

FORMAT = "brian_dendbal readout 1"
MAX_FILE_BYTES = 200_000_000


@dataclass(frozen=True, eq=False)
class Classifier:
    """It answers with the class whose row of `weights` times the features, plus its `bias`, is largest."""

    weights: np.ndarray
    bias: np.ndarray
    classes: np.ndarray

    def predict(self, features: np.ndarray) -> np.ndarray:
        return self.classes[np.argmax(features @ self.weights.T + self.bias, axis=-1)]


class Examples:
    """The labelled patterns to which a classifier is fitted, and those on which it is tested."""

    def __init__(self, stimuli: Stimuli, count: int) -> None:
        (rows, labels), tested = stimuli.labelled, stimuli.test_labels
        if labels is None or tested is None:
            raise DendbalError(
                "A readout needs labels, for a test set too. Set them in training, or give data=Dataset(...)."
            )
        if {"", "nan", "None"} & {*labels, *tested} or not {*labels} & {*tested}:
            raise DendbalError(
                "Some patterns have no label, or the test's labels share no class with those of training."
            )
        count = min(count, len(rows))
        is_series = not stimuli.config.parameters.shuffle  # It keeps its order.
        chosen: Any = slice(count) if is_series else np.random.default_rng(0).permutation(len(rows))[:count]
        self.shapes, self.labels, self.test_labels = stimuli.shapes, labels[chosen], tested
        self.rows = np.vstack([rows[chosen], stimuli.test])  # Those for the test come last.
        classes, sizes = np.unique(self.labels, return_counts=True)
        if not 2 <= len(classes) <= min(count / 2, 1000):
            raise DendbalError(
                f"A readout needs 2 to 1,000 classes with several patterns each, not {len(classes):,} in {count:,}."
            )
        self.chance = float(np.mean(tested == classes[sizes.argmax()]))

    def rates_in(self, run: Run, seed: int) -> np.ndarray:
        """The main population's response to each row."""
        return rates_of(encode(run, as_stacks(self.rows, self.shapes), seed, own_units=False), None)

    def fit(self, features: np.ndarray) -> tuple[Classifier, float]:
        """A ridge classifier on features of the rows, and its accuracy in the test."""
        from sklearn.linear_model import RidgeClassifierCV  # Slow to import.

        train, test = np.split(features, [len(self.labels)])
        penalties = len(train) * (train.var(axis=0).mean() or 1) * np.logspace(-4, 1, 11)
        ridge = RidgeClassifierCV(penalties).fit(train, self.labels)
        weights, bias = np.atleast_2d(ridge.coef_), np.atleast_1d(ridge.intercept_)
        if len(weights) == 1:  # Of two classes, scikit-learn scores only the second.
            weights, bias = np.vstack([-weights, weights]), np.hstack([-bias, bias])
        classifier = Classifier(weights, bias, ridge.classes_)
        return classifier, float(np.mean(classifier.predict(test) == self.test_labels))


def rates_of(response: Encoding | Recording, population: str | None) -> np.ndarray:
    """Rates in Hz while each image is held, as images x neurons. A recording's are trials x stimuli x neurons."""
    if isinstance(response, Recording):
        trials = [each if population is None else each[population] for each in response.encodings]
        return np.array([_rates(trial, response.timing, response.stimuli) for trial in trials])
    response = require(Encoding, response) if population is None else require(Encoding, response)[population]
    return _rates(response, Timing(response.parameters, blank=0), len(response.images))


def _rates(trial: Encoding, timing: Timing, stimuli: int) -> np.ndarray:
    """Spikes during a fade answer to two images, and are left out.

    If the fade takes most of the time, too few would be left. Each spike then counts for the stronger image.
    """
    fade = timing.parameters.fade_profile()
    lead, length = 0, int(np.sum(fade == 0))
    if length < timing.shown / 2:
        lead, length = int(np.sum(fade > 0.5)), timing.shown
    stimulus, step = np.divmod(trial.spike_steps + lead, timing.period)
    counts = np.zeros((stimuli, trial.parameters.neurons))
    np.add.at(counts, (stimulus % stimuli, trial.spike_neurons), step < length)  # The last fades into the first.
    return counts / (length * float(timing.parameters.dt))


class _Accuracies(NamedTuple):
    spikes: float
    inputs: float
    chance: float  # By always answering the commonest training class.


class Readout(_Accuracies):
    """A fitted classifier on spike rates, with shares of the held-out patterns that are classified rightly.

    `spikes` is its own share, `inputs` that of a classifier on the patterns, and `chance` that of the commonest class.

    >>> data = db.Dataset(np.eye(4).repeat(30, axis=0), labels=np.arange(4).repeat(30))
    >>> run = db.train("custom", "analytic", data=data, scale=0.01, progress=False)
    >>> kept = measures.readout(run, data)
    >>> images, labels = db.held_out_images(run.config, data, labels=True)
    >>> kept.score(db.record(run, images, du=100), labels) < kept.spikes
    True
    """

    _classifier: Classifier | None = None
    _population: str | None = None

    def _with_classifier(self, classifier: Classifier, population: str) -> "Readout":
        self._classifier, self._population = classifier, population
        return self

    def _fitted(self) -> Classifier:
        if self._classifier is None:
            raise DendbalError("This Readout has only numbers. Take one from `readout` or `Readout.load`.")
        return self._classifier

    def predict(self, response: Encoding | Recording) -> np.ndarray:
        """The class of each image of an encoding, or of a recording as trials x stimuli."""
        classifier, rates = self._fitted(), rates_of(response, self._population)
        if rates.shape[-1] != classifier.weights.shape[1]:
            raise DendbalError(
                f"This readout is of {classifier.weights.shape[1]:,} neurons, and the response of {rates.shape[-1]:,}."
            )
        return classifier.predict(rates)

    def score(self, response: Encoding | Recording, labels: Any) -> float:
        """The share of a response's images that are classified as `labels` says, over all trials."""
        predicted, wanted = self.predict(response), as_classes(labels)
        if len(wanted) != predicted.shape[-1]:
            raise DendbalError(
                f"The response is to {predicted.shape[-1]:,} images, but there are {len(wanted):,} labels."
            )
        return float(np.mean(predicted.astype(str) == wanted))

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write it as JSON."""
        arrays = {name: array.tolist() for name, array in vars(self._fitted()).items()}
        content = {"format": FORMAT, **self._asdict(), "population": self._population, **arrays}
        write_atomically(check_output(path, overwrite), json.dumps(content).encode())

    @classmethod
    def load(cls, path: str | Path) -> "Readout":
        """Read what `save` has written."""
        path = as_path(path)
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise DendbalError(f"There is no readout at {path}.")
        try:
            content = json.loads(path.read_bytes())
            weights, bias = (np.array(content[name], dtype=float) for name in ("weights", "bias"))
            names = content["classes"]
            has_classes = isinstance(names, list) and all(len(str(name)) <= 1000 for name in names)
            fits = has_classes and weights.ndim == 2 and 2 <= len(names) <= 1000
            fits = fits and bias.shape == weights.shape[:1] == (len(names),)
            if content["format"] != FORMAT or not (fits and np.isfinite(weights).all() and np.isfinite(bias).all()):
                raise ValueError("its format, weights and classes do not fit")
            classifier = Classifier(weights, bias, for_users(np.array([*map(str, names)])))
            accuracies = (float(content[name]) for name in cls._fields)
            return cls(*accuracies)._with_classifier(classifier, str(content["population"]))
        except (KeyError, OSError, OverflowError, RecursionError, TypeError, ValueError) as error:
            raise DendbalError(f"{path} is not a readout, or it is damaged: {str(error)[:200]}") from error


def stimuli_of(run: Run, data: Data) -> Stimuli:
    """The run's own data, or `data` prepared in the same way."""
    return load_stimuli(require(Run, run).config, (run.data_source or None) if data is None else data)


def readout(run: Run, data: Data = None, count: int = 5000, seed: int = 0) -> Readout:
    """Fit a ridge classifier to spike rates, and one to the inputs, each on `count` training patterns.

    It counts the spikes while a pattern is held, and not while it fades into the next. If the fade takes over half the
    time, each spike counts for the stronger pattern. `data` is needed if the data has moved or was an array. A
    `Dataset` can add labels that the run did not have.

    >>> data = db.Dataset(np.eye(4).repeat(30, axis=0), labels=np.arange(4).repeat(30))
    >>> run = db.train("custom", "analytic", data=data, scale=0.01, progress=False)
    >>> measures.readout(run, data).inputs
    1.0
    """
    population = require(Run, run).config.circuit.main_population
    if not population.is_spiking:
        raise DendbalError(f"A readout counts spikes, and '{population.name}' has threshold=None.")
    examples = Examples(stimuli_of(run, data), checked("count", whole(2), count))
    fitted, accuracy = examples.fit(examples.rates_in(run, seed))
    classifier = Classifier(fitted.weights, fitted.bias, for_users(fitted.classes))
    found = Readout(accuracy, examples.fit(examples.rows)[1], examples.chance)
    return found._with_classifier(classifier, population.name)
