"""Runs as HDF5 files. docs/file-format.md is the specification."""

import io
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from brian2 import Function, second

from ...circuit.config import Config
from ...circuit.parameters.values import checked, non_negative, whole
from ...circuit.parts.state_keys import State
from ...circuit.serial import config_from_plain, config_to_plain, with_functions
from ...data.inputs import DataSource
from ...plan.form.fallback import Fallback
from ...plan.state.users_state import as_stored
from ...support.errors import DendbalError
from ...support.files import as_path, check_output, sole_writer, write_atomically
from ...support.sparse import Array, SparseArray, from_users, values_of
from ..results.checkpoint import Checkpoint, checksum
from ..results.encoding import Encoding, encoding_of, spikes_of
from ..results.run import Run, require
from . import hdf5, migrations
from .consistency import check_checkpoint, check_run

FORMAT = "brian_dendbal run"
FORMAT_VERSION = 4
SPIKE_ARRAYS = ("spike_steps", "spike_neurons", "settling")


def save(run: Run, path: str | Path, overwrite: bool = False) -> None:
    """Write a run. The file is replaced whole, or not at all, and never while another process trains into it.

    The rest holds for tables, figures and exports too. A file that is replaced keeps its permissions, its access list
    on Linux, and its owner and group as far as you may set them. If the path that you name is a link, its target is
    written. A link under a name that the package chooses, such as `summary.csv` or `.run.h5.lock`, is refused, though a
    sweep reads a link to a finished run. What lies at the temporary name `.run.h5.tmp` is removed, and not followed.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> db.save(run, "run.h5")
    """
    run, path = require(Run, run)._without_outdated_checkpoint(), check_output(path, overwrite)
    with sole_writer(path):
        write_run(run, check_output(path, overwrite))  # Another process may have written it since the first look.


def write_run(run: Run, path: Path) -> None:
    """Write a run to a path whose lock the caller holds."""
    # HDF5 copes badly with a full disk, so it writes to memory.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:

        def place(array: np.ndarray) -> dict[str, str]:
            return {"@dataset": file.create_dataset(f"config/{len(file.get('config', ()))}", data=array).name}

        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            status=run.status,
            seed=run.config.seed,
            images=run.images,
            image_shape=run.image_shape,
            seconds=run.seconds,
            data_source=json.dumps(run.data_source),
            data_fingerprint=run.data_fingerprint,
            config=json.dumps(config_to_plain(run.config), default=place),
            versions=json.dumps(dict(run.versions)),
        )
        state = run._stored_state()
        written: list[np.ndarray] = []
        is_dense = not any(isinstance(array, SparseArray) for array in state.values())
        for name, array in (({"F": run.F, "W": run.W} if is_dense else {}) | state).items():
            stored = _write_array(file, f"{'weights' if array.ndim > 1 else 'state'}/{name}", array, written)
            stored.attrs["derived"] = name not in state
        if run.mean_pattern_loss is not None:
            file.attrs["mean_pattern_loss"] = run.mean_pattern_loss
        if run.counters:
            file.attrs["counters"] = _as_json(run.counters)
        if run.fallbacks:
            entries = [vars(each) | {"window": float(each.window)} for each in run.fallbacks]
            file.attrs["fallbacks"] = json.dumps(entries)
        if run.has_own_start:
            file.attrs["has_own_start"] = 1
        if run.measure_curves:  # Their names may be any text, so they name no dataset.
            file.attrs["measures"] = json.dumps(list(run.measure_curves))
            file["tests/measures"] = list(run.measure_curves.values())
        if run.checkpoint:
            _write_checkpoint(file.create_group("checkpoint"), run, run.checkpoint, written)
        for name, stack in run.snapshots.items():
            file[f"snapshots/{name}"] = stack
        file["tests/images"] = run.test_positions
        file["tests/loss"] = run.loss_curve
        file["tests/rate_hz"] = run.rate_curve
        for population in (each for each in run.config.circuit.populations[1:] if each.is_spiking):
            file[f"tests/{population.name}.rate_hz"] = run.rate_curves[population.name]
        if len(run.loss_curves) > 1:
            if run.mean_pattern_loss is not None:
                file.attrs["mean_pattern_losses"] = json.dumps(dict(run.mean_pattern_losses))
            for name, curve in run.loss_curves.items():
                file[f"tests/{name}.loss"] = curve
        _write_sample(file.create_group("sample"), run.sample, run.config, written)
    write_atomically(path, buffer.getbuffer())


def _write_array(group: h5py.Group, name: str, array: Array, written: list[np.ndarray]) -> h5py.Dataset:
    """A sparse array is its values, with its shape and the number of its indices in /wiring. `written` has those."""
    stored = group.create_dataset(name, data=values_of(array))
    if isinstance(array, SparseArray):
        number = next((n for n, indices in enumerate(written) if np.array_equal(indices, array.indices)), len(written))
        if number == len(written):
            written.append(array.indices)
            group.file[f"wiring/{number}"] = array.indices
        stored.attrs.update(dense_shape=array.shape, wiring=number)
    return stored


def _read_array(stored: hdf5.Dataset, wiring: Mapping[str, np.ndarray]) -> Array:
    if "wiring" not in stored.attrs:
        return stored.values
    indices = wiring[str(hdf5.number(stored, "wiring"))]
    return SparseArray(hdf5.numbers(stored, "dense_shape"), indices, stored.values).checked()


def _write_checkpoint(group: h5py.Group, run: Run, checkpoint: Checkpoint, written: list[np.ndarray]) -> None:
    """The checkpoint's arrays have the names of the run's own."""
    group.attrs.update(images=checkpoint.images, counters=_as_json(checkpoint.counters))
    for name, array in run._with_state(checkpoint.state)._stored_state().items():
        _write_array(group, name, array, written)


def _as_json(counters: Mapping[str, float]) -> str:
    return json.dumps(dict(counters), default=np.generic.item)


def _write_sample(group: h5py.Group, sample: Encoding, config: Config, written: list[np.ndarray]) -> None:
    """The main population's arrays, and the first decoder's, have no part's name before their own."""
    arrays = {"images": sample.images, "decoder": sample.decoder}
    for population in sample.fired:
        prefix = "" if population == sample.population else f"{population}."
        arrays |= {prefix + name: getattr(sample[population], name) for name in SPIKE_ARRAYS}
    arrays |= {each.key: sample.decoders[each.input][each.population.name] for each in config.circuit.decoders[1:]}
    for name, array in arrays.items():
        if array is not None:
            _write_array(group, name, from_users(array), written)
    group.attrs["loss"] = sample.loss
    if len(sample.losses) > 1 and len(sample.images):
        group.attrs["losses"] = json.dumps(dict(sample.losses))


def load(path: str | Path, functions: Mapping[str, Function] | None = None) -> Run:
    """Read a run, finished or not. To simulate it again, give the Brian2 functions among its constants.

    A file is data, and nothing in it is run. It is refused if it has

    - a string outside the language of models, or a setting that `configure` would refuse;
    - a soft or external link, a virtual or external dataset, or any filter but shuffle, a checksum, and gzip or lzf;
    - an array with values that were never written, or with a chunk that unpacks to more or less than it declares;
    - arrays that are not plain numbers, whose shapes do not fit each other, or a state that is not finite;
    - sparse indices that do not rise or lie outside their shape, or spikes outside the sample or out of order;
    - over 50,000 arrays, an attribute of over 20 million characters, over 10,000 chunks plus one for each kB of the
      file, or arrays that unpack to more than both 256 MB and 100 times the file.

    HDF5 itself can crash or loop on a damaged file. So it reads in a forked process, which gets 5 s of CPU time plus 5
    s for each MB and, on Linux, memory in proportion to the file. Numbers of other types are widened to 64 bits.

    >>> _ = db.train("bars", scale=0.002, out="run.h5", progress=False)
    >>> db.load("run.h5").images
    2000
    """
    path = as_path(path)
    if not path.is_file():
        raise DendbalError(f"There is no run file at {path}.")
    try:
        file = hdf5.read(path, _check_format)
        migrations.upgrade(file)
        run = _read_run(file)
        check_run(run)
        if "checkpoint" in file.groups:
            run = replace(run, checkpoint=_read_checkpoint(file.groups["checkpoint"], file.arrays("wiring"), run))
    except DendbalError as error:
        raise DendbalError(f"Cannot open {path}: {error}") from error
    except PermissionError as error:
        raise DendbalError(f"Cannot open {path}: {error.strerror}.") from error
    except KeyError as error:
        raise DendbalError(f"{path} is not a run file, or it is damaged: it lacks {str(error)[:300]}.") from error
    except Exception as error:  # Damage can show as nearly any kind of error, in h5py, JSON, NumPy or Brian2.
        raise DendbalError(f"{path} is not a run file, or it is damaged: {str(error)[:300]}") from error
    return replace(run, config=with_functions(run.config, functions)) if functions else run


def _check_format(file: hdf5.Group) -> None:
    if "format" not in file.attrs or hdf5.text(file, "format") != FORMAT:
        raise DendbalError("it is an HDF5 file, but not a run of brian_dendbal.")
    version = checked("format_version", whole(1), hdf5.number(file, "format_version"))
    if version > FORMAT_VERSION:
        raise DendbalError(
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade brian_dendbal."
        )


def _read_run(file: hdf5.Group) -> Run:
    """Make a run of a file's arrays and attributes."""
    config = _read_config(file)
    image_shape = tuple(checked("image_shape", whole(0), side) for side in hdf5.numbers(file, "image_shape"))
    wiring, tests = file.arrays("wiring"), file.arrays("tests")
    versions = hdf5.from_json(file, "versions", dict)
    state, decoded = _read_state(file, wiring), config.circuit.decoded_inputs
    main, *others = (population.name for population in config.circuit.populations)
    unmeasured = np.full(tests["images"].shape, np.nan)
    rates = {main: tests["rate_hz"]} | {name: tests.get(f"{name}.rate_hz", unmeasured) for name in others}
    return migrations.class_for(state)(
        config=config,
        image_shape=image_shape,
        state=state,
        images=checked("images", whole(0), hdf5.number(file, "images")),
        test_positions=tests["images"],
        loss_curves={name: tests[f"{name}.loss" if len(decoded) > 1 else "loss"] for name in decoded},
        rate_curves={each.name: rates[each.name] for each in config.circuit.populations if each.is_spiking},
        mean_pattern_losses=_read_losses(file, "mean_pattern_loss", "mean_pattern_losses", config),
        sample=_read_sample(file.groups["sample"], config, image_shape, wiring),
        diverged=hdf5.text(file, "status") == "diverged",
        seconds=checked("seconds", non_negative, hdf5.number(file, "seconds")),
        data_source=_read_data_source(file, config),
        data_fingerprint=hdf5.text(file, "data_fingerprint"),
        versions={name: str(number) for name, number in versions.items()},
        snapshots=file.arrays("snapshots"),
        counters=_read_counters(file),
        fallbacks=_read_fallbacks(file),
        measure_curves=_read_measures(file),
        has_own_start="has_own_start" in file.attrs,
    )


def _read_measures(file: hdf5.Group) -> dict[str, np.ndarray]:
    if "measures" not in file.attrs:
        return {}
    names, curves = hdf5.from_json(file, "measures", list), file.arrays("tests")["measures"]
    if not all(isinstance(name, str) for name in names) or curves.shape[:-1] != (len(names),):
        raise DendbalError("its measures need a name for each curve.")
    return dict(zip(names, curves.astype(float), strict=True))


def _read_counters(group: hdf5.Group) -> dict[str, float]:
    counters = hdf5.from_json(group, "counters", dict) if "counters" in group.attrs else {}
    return {name: checked(f"The counter {name}", non_negative, count) for name, count in counters.items()}


def _read_fallbacks(file: hdf5.Group) -> tuple[Fallback, ...]:
    entries = hdf5.from_json(file, "fallbacks", list) if "fallbacks" in file.attrs else []
    return tuple(
        Fallback(
            checked("A fallback's images", whole(0), entry["images"]),
            str(entry["reason"]),
            checked("A fallback's window", non_negative, entry["window"]) * second,
            tuple(map(str, entry["stepwise"])),
        )
        for entry in entries
    )


def _read_checkpoint(group: hdf5.Group, wiring: Mapping[str, np.ndarray], run: Run) -> Checkpoint:
    """The earlier state of a partial run, which holds for as long as nobody edits the present one."""
    images = checked("The checkpoint's images", whole(0, run.images), hdf5.number(group, "images"))
    state = {name: _read_array(array, wiring) for name, array in group.datasets.items()}
    check_checkpoint(state, run)
    earlier = replace(run, state=state)._circuit_state()
    return Checkpoint(images, earlier, _read_counters(group), leads_to=checksum(as_stored(run.state)))


def _read_data_source(file: hdf5.Group, config: Config) -> DataSource:
    """The path of the data, or one for each input."""
    if not hdf5.text(file, "data_source").startswith("{"):
        return hdf5.from_json(file, "data_source", str)
    paths = hdf5.from_json(file, "data_source", dict)
    if paths.keys() != {*config.circuit.inputs} or not all(isinstance(path, str) for path in paths.values()):
        raise DendbalError("its data_source must have one path for each input.")
    return paths


def _read_losses(group: hdf5.Group, of_one: str, of_several: str, config: Config) -> dict[str, Any]:
    """Each decoded input's loss, from one of two attributes. It is None if that is missing."""
    decoded = config.circuit.decoded_inputs
    if len(decoded) > 1:
        if of_several not in group.attrs:
            return dict.fromkeys(decoded)
        stored = hdf5.from_json(group, of_several, dict)
        return {name: checked(f"The loss of {name}", non_negative, stored[name]) for name in decoded}
    return dict.fromkeys(decoded, float(hdf5.number(group, of_one)) if of_one in group.attrs else None)


def _read_sample(
    group: hdf5.Group, config: Config, image_shape: tuple[int, ...], wiring: Mapping[str, np.ndarray]
) -> Encoding:
    """The last test's response. Only the main population's spikes have to be there."""
    circuit, spikes = config.circuit, {}
    arrays = {name: stored.values for name, stored in group.datasets.items()}
    for place, population in enumerate(circuit.populations):
        steps, neurons, settling = (f"{population.name}.{name}" if place else name for name in SPIKE_ARRAYS)
        if steps in arrays or not place:
            before = arrays.get(settling, np.zeros((0, 2), int))
            spikes[population.name] = spikes_of(config, population.name, arrays[steps], arrays[neurons], before)
    shapes = config.input_shapes(image_shape)
    weights = {
        each.key: _read_array(group.datasets[each.key if place else "decoder"], wiring)
        for place, each in enumerate(circuit.decoders)
    }
    for each in circuit.decoders:  # Before a matrix of that shape is made.
        if weights[each.key].shape != (math.prod(shapes[each.input]), config.parameters_of(each.population).neurons):
            raise DendbalError("the shape of the sample's decoder does not fit the rest of the run.")
    losses = _read_losses(group, "loss", "losses", config)
    if arrays["images"].shape[:1] == (0,):  # The run has had no test.
        losses = dict.fromkeys(losses, math.nan)
    if None in losses.values():
        raise DendbalError("its sample lacks the attribute loss.")
    return encoding_of(config, shapes, arrays["images"], spikes, weights, losses)


def _read_config(file: hdf5.Group) -> Config:
    """Read the configuration, with the arrays that it names."""
    # Each array is handed out once, or a short text could ask for any number of copies.
    unread = {f"/config/{name}": array for name, array in file.arrays("config").items()}

    def with_array(item: dict[str, Any]) -> Any:
        if "@dataset" not in item:
            return item
        if item["@dataset"] not in unread:
            raise DendbalError("its configuration names an array that is not in /config, or names one twice.")
        return unread.pop(item["@dataset"])

    return config_from_plain(hdf5.from_json(file, "config", dict, with_array))


def _read_state(file: hdf5.Group, wiring: Mapping[str, np.ndarray]) -> State:
    arrays = file.groups["weights"].datasets | file.groups["state"].datasets
    return {name: _read_array(array, wiring) for name, array in arrays.items() if not hdf5.number(array, "derived")}
