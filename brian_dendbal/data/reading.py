"""The one way in for a user's data: from a file, a folder or an object to a Dataset."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..circuit.parameters import values
from ..circuit.parameters.preparation import Preparation
from ..circuit.parameters.prepared_images import origin_of
from ..circuit.parameters.presets import SMOOTHED_BIN, SPIKE_BIN
from ..circuit.parameters.reading import READING_DEFAULTS, Reading
from ..support.equality import same
from ..support.errors import DendbalError, unknown
from ..support.notices import notice
from .axes import oriented
from .dataset import Dataset, by_trial, changed, is_given
from .names import matched
from .readers.contents import Request, Signal, Spikes, Trial, existing
from .readers.labels import as_classes, labels_of_files, read_labels
from .readers.objects import ARRAY
from .signals import load_signal
from .sources import has_variables, is_table, opened
from .spikes import Binning, binned, chosen_spikes

_TRAINING_FOLDERS = ("train", "training")
_TEST_FOLDERS = ("test", "testing", "val", "valid", "validation")
_LAYOUT = ("variable", "axis", "trial_axis", "header", "columns", "test_data", "test_labels", "quality")


class Part(NamedTuple):
    """One set of patterns, or spikes that are not yet in bins. Their labels must wait for that."""

    found: Dataset | Spikes
    labels: Any = None


def read(source: Any, **settings: Any) -> Dataset:
    """Read a file, a folder or an object into patterns, with the names of their inputs and their clock.

    `train`, `sweep` and `--set` take the same settings, and a run stores them for `resume`. Each may be text, as here.
    If there is a doubt, the error lists the choices.

    Where the numbers are:

    - `variable=NAME` or `A,B,C`: which matrix, series, stream or sheet; or which vectors are the channels.
    - `axis=K`: which axis counts the patterns, so 1 if they are columns. `trial_axis=K`: which counts trials.
    - `columns=a,b` or `1:65`: which columns, by heading or counted from 0 as in Python.
    - `header=true` or `false`: whether a first row of numbers, such as 0, 1, 2, is a header.
    - `shape=8x8` or `8x8x3`: the image that a flat row is, row by row. Pictures are resized to it.
    - `labels=NAME`: a column, a variable, or a file with a label for each row or trial, one-hot rows, or pictures'
      names beside their labels. Found without it are those named `label`, `class`, `target` or the like, a variable `y`
      that is no coordinate, and a table's only column of text.
    - `test_data=NAME`, `test_labels=NAME`: a file or a variable to test on, in place of `test_share`.

    Which inputs:

    - `names=3,7` or `cell_*`: these, in this order. Inputs without names go by their positions, from 0.
    - `quality=good` or `all`: which of a sorter's verdicts to keep. The default is all but "noise" and "no cell". An
      input that `names` gives in full is always kept.
    - `skip_nan=true`: leave out the inputs that are all NaN.

    On which clock:

    - `sampling_rate=30kHz`: the source's rate, if it does not say it. One that is over 1% off the source's is refused.
    - `interval=10s:600s` or `10s:`, or a pair with None for an open end: which time, on the source's clock and without
      its end. It cuts each trial that has a clock of its own, and no test set.
    - `resample=1kHz` or `bin=1ms`: the rate of the patterns. A signal passes SciPy's `resample_poly`, which first
      removes what is too fast. Spikes are counted, by default in bins of one `presentation` or 50 ms.
    - `smoothing=20ms`: each unit of spikes has a trace with this time constant in place of counts, read every 10 ms.
    - `double_spikes=merge`: see `Recorded`.

    >>> spikes = (np.array([3, 7, 3, 7]), np.array([20, 120, 130, 260])*ms)
    >>> data = db.read(spikes, bin=100*ms)
    >>> data.names, data.patterns.tolist()
    (('3', '7'), [[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    """
    if strangers := settings.keys() - READING_DEFAULTS.keys():
        raise unknown("setting for reading:", min(strangers), READING_DEFAULTS)
    reading = Reading(**settings)
    parts = read_parts(source, Request(reading))
    binning = Binning(with_earlier(reading, source), default_bin(with_earlier(reading, source)))
    training, *tests = (labelled(binned(x, binning) if isinstance(x, Spikes) else x, labels) for x, labels in parts)
    assert training.about
    path = str(Path(source).expanduser().resolve()) if isinstance(source, str | os.PathLike) else ""
    about = training.about._replace(path=path, settings=replace(binning.settings, **absolute_paths(reading)))
    if not tests:
        return changed(training, about)
    return changed(training, about._replace(test=tests[0]), test=tests[0].patterns, test_labels=tests[0].labels)


def default_bin(settings: Reading) -> float:
    """The width of a bin of spikes in seconds, unless a run or another input asks for one."""
    return settings.pattern_seconds or float(SMOOTHED_BIN if settings.smoothing else SPIKE_BIN)


def with_earlier(settings: Reading, source: object, stored: Reading | None = None) -> Reading:
    """The settings, completed by those that `read` was given for this source, or else for a run's data."""
    earlier = source.about.settings if isinstance(source, Dataset) and source.about else stored
    kept = earlier.reading_settings() if earlier else {}
    if settings.pattern_seconds:
        kept |= dict(bin=None, resample=None)
    return Reading(**kept | settings.reading_settings())


def absolute_paths(settings: Reading) -> dict[str, Any]:
    """The settings that name existing files, as absolute paths, so that a run resumes from any folder."""
    named = {name: getattr(settings, name) for name in ("labels", "test_data", "test_labels")}
    paths = {name: Path(text).expanduser() for name, text in named.items() if text}
    return {name: str(path.resolve()) for name, path in paths.items() if path.exists()}


def read_parts(data: Any, request: Request) -> list[Part]:
    """Read the patterns, and their test set if there is one. A Dataset's fields override the settings."""
    given = data if isinstance(data, Dataset) else Dataset(data)
    if given.about:
        request = _without_layout(request, given.about.settings)
    settings = request.settings
    source = existing(Path(given.patterns)) if isinstance(given.patterns, str | os.PathLike) else given.patterns
    labels = settings.labels if given.labels is None else given.labels
    test = settings.test_data if given.test is None else given.test
    if given.about and given.about.test and test is given.about.test.patterns:
        test = given.about.test
    test_labels = settings.test_labels if given.test_labels is None else given.test_labels
    if isinstance(source, Path) and source.is_dir() and test is None:
        source, test = _training_and_test_folders(source)
    training = _read_part(changed(given, patterns=source, labels=labels), request)
    if test is None:
        if test_labels is not None:
            raise DendbalError("test_labels needs a test set. Give test_data.")
        return [training]

    if test_labels is None and is_table(source) and isinstance(labels, str) and not _find(labels, source).is_file():
        test_labels = labels  # It names a column, which the test set has too.
    settings = replace(settings, interval=None, labels=None, test_data=None, test_labels=None)
    if isinstance(test, str) and has_variables(source) and not _find(test, source).exists():
        settings, test = replace(settings, variable=test), source  # Another variable of the same file.
    test = _find(test, source) if isinstance(test, str | os.PathLike) else test
    found = training.found
    like = like_of(found) if isinstance(found, Dataset) else Preparation((), (len(found.names),), headings=found.names)
    test = test if isinstance(test, Dataset) else Dataset(test)
    test = test if test_labels is None else changed(test, labels=test_labels)
    return [training, read_parts(test, Request(settings, like, must_match=True))[0]]


def like_of(data: Dataset) -> Preparation:
    """What further data must have in common with this."""
    rate = float(data.sampling_rate) if data.sampling_rate else None
    return Preparation((), data.patterns.shape[1:], headings=data.names, units=data.units, rate=rate)


def _without_layout(request: Request, done: Reading | None) -> Request:
    """The request for what has been read already: without the settings that have acted, or are about its file."""
    settings, done_before = request.settings.reading_settings(), done.reading_settings() if done else {}
    left = {name: x for name, x in settings.items() if name not in _LAYOUT and not same(x, done_before.get(name))}
    if request.like is None and (too_late := (settings.keys() & _LAYOUT) - done_before.keys()):
        raise DendbalError(f"This data has been read already. Give `{min(too_late)}` to `read`.")
    return request._replace(settings=Reading(**left))


def _training_and_test_folders(folder: Path) -> tuple[Path, Path | None]:
    """Return subfolders such as train/ and test/ if there are both, and otherwise the folder itself and None."""
    subfolders = {path.name.lower(): path for path in folder.iterdir() if path.is_dir()}
    training = [subfolders[name] for name in _TRAINING_FOLDERS if name in subfolders]
    test = [subfolders[name] for name in _TEST_FOLDERS if name in subfolders]
    return (training[0], test[0]) if training and test else (folder, None)


def _find(name: str | os.PathLike[str], source: object) -> Path:
    """Return a file's path. If it is missing, look beside the patterns, since it may have been moved with them."""
    path = Path(name).expanduser()
    if isinstance(source, Path) and not path.exists() and (source.parent / path.name).exists():
        return source.parent / path.name
    return path


def _read_part(given: Dataset, request: Request) -> Part:
    """Read one set. Its labels are None, a file, the name of a column or a variable, or the labels themselves."""
    source, labels = given.patterns, given.labels
    name = source if isinstance(source, Path) else ARRAY
    is_label_file = isinstance(labels, str | os.PathLike) and _find(labels, source).is_file()
    if is_label_file:
        labels = read_labels(existing(_find(labels, source)))
    label_name = str(labels) if isinstance(labels, str | os.PathLike) else None
    request = request._replace(settings=replace(request.settings, labels=label_name))
    if given.about and given.about.spikes:
        return Part(chosen_spikes(given.about.spikes, request, "The data"), labels)

    with opened(source, request) as found:
        if label_name and getattr(found, "labels", None) is None:
            raise DendbalError(f"labels = {label_name} names no file, and no column or variable of the patterns.")
        if isinstance(found, Spikes):
            if any(is_given(getattr(given, x)) for x in ("names", "units", "sampling_rate", "times", "trials")):
                raise DendbalError("Spikes bring their own names and times, so their Dataset takes none.")
            return Part(chosen_spikes(found, request, name if isinstance(source, Path) else "The data"), labels)
        if request.settings.smoothing and not request.like:
            notice("no_effect", "smoothing has no effect: it is for spike trains.")
        classes = _classes(found, None if label_name else labels)
        if found.axis is None and _rows_are_patterns(given, found, None if labels is None else classes):
            found = replace(found, axis=0)
        signal = _with_fields_of(given, oriented(found, request, classes, name))
        classes = _one_for_each(classes, signal, labels is not None, is_label_file, name)
        data = load_signal(signal, request, classes, name)
    if len({*data.units}) > 1 and not request.like:
        notice(
            "input_size", f"{name} has inputs in {' and '.join(sorted({*data.units}))}. Add standardise to `prepare`."
        )
    return Part(matched(changed(data, given.about) if given.about else data, request))


def _classes(signal: Signal, labels: Any) -> np.ndarray | None:
    """Return the given labels as strings or, if none are given, those that came with the patterns."""
    if labels is None:
        labels = signal.labels
    elif isinstance(labels, dict):
        labels = labels_of_files(labels, signal.files) if signal.files else list(labels.values())
    return None if labels is None else as_classes(labels)


def _rows_are_patterns(given: Dataset, signal: Signal, labels: np.ndarray | None) -> bool:
    """Whether the array came from the package, or the user has given a label for each row or a name for each column."""
    shape = signal.trials[0].values.shape
    is_described = given.times is not None or (len(shape) == 2 and len(given.names) == shape[1])
    has_labels = labels is not None and len(shape) == 2 and len(labels) == shape[0]
    return bool(given.about or is_described or has_labels or (len(shape) == 2 and origin_of(given.patterns)))


def _with_fields_of(given: Dataset, signal: Signal) -> Signal:
    """The signal with the names and the clock that its Dataset has."""
    first = signal.trials[0].values
    width = int(np.prod(first.shape[1:]))
    sizes = dict(names=width, units=width, times=len(first), trials=len(first))
    for field, size in sizes.items():
        if is_given(value := getattr(given, field)) and (isinstance(value, str) or np.shape(value) != (size,)):
            raise DendbalError(f"The Dataset needs {size:,} {field} for its patterns of the shape {first.shape}.")
    texts: dict[str, Any] = {x: tuple(map(str, getattr(given, x))) or getattr(signal, x) for x in ("names", "units")}
    rate = values.checked("sampling_rate", values.optional(values.frequency), given.sampling_rate)
    signal = replace(signal, **texts, rate=float(rate) if rate else signal.rate)
    if rate and signal.kind in ("array", "table"):
        signal = replace(signal, kind="recording")
    if given.times is None and given.trials is None:
        return signal
    if given.times is not None:
        values.checked("Each of the times", values.any_time, given.times[-1])
    pieces = by_trial(first[: len(first)], given.trials)
    times = [None] * len(pieces) if given.times is None else by_trial(np.asarray(given.times), given.trials)
    return replace(signal, trials=[Trial(rows, times=its_times) for rows, its_times in zip(pieces, times, strict=True)])


def _one_for_each(
    classes: np.ndarray | None, signal: Signal, are_wanted: bool, is_file: bool, name: object
) -> np.ndarray | None:
    """A label for each pattern, from one for each pattern or trial. Labels that were only found need not fit."""
    counts = [len(trial.values) for trial in signal.trials]
    if classes is None or len(classes) == sum(counts):
        return classes
    if len(classes) == len(counts) > 1:
        return np.repeat(classes, counts)
    if is_file and len(classes) == sum(counts) + 1 and classes[0] == "0":
        notice("read_as", "There is one label too many, so the first, 0, is taken as the heading that pandas writes.")
        return classes[1:]
    if are_wanted:
        raise DendbalError(f"{name} has {sum(counts):,} patterns, but there are {len(classes):,} labels.")
    return None


def labelled(data: Dataset, labels: Any) -> Dataset:
    """Binned spikes with their labels: one for each bin, or for each trial."""
    if labels is None:
        return data
    classes = as_classes(list(labels.values()) if isinstance(labels, dict) else labels)
    if data.trials is not None and len(classes) == data.trials.max() + 1 != len(data.patterns):
        classes = classes[data.trials]
    if len(classes) != len(data.patterns):
        raise DendbalError(f"The spikes give {len(data.patterns):,} patterns, but there are {len(classes):,} labels.")
    return changed(data, labels=classes)
