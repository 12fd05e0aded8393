"""Compare a loaded run with a file of format 2 or later, which is read by h5py alone as docs/file-format.md says."""

import json
from collections.abc import Mapping

import brian2 as b2
import h5py
import numpy as np
import scipy.sparse

import brian_dendbal as db

SI_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")


def with_its_zeros(dataset):
    """A dataset's values, which are put into their dense shape if they are sparse."""
    if "wiring" not in dataset.attrs:
        return dataset[()]
    shape = dataset.attrs["dense_shape"]
    flat = np.zeros(shape.prod(), dataset.dtype)
    flat[dataset.file[f"wiring/{dataset.attrs['wiring']}"][()]] = dataset[()]
    return flat.reshape(shape, order="F")


def dense(array):
    return array.toarray() if scipy.sparse.issparse(array) else array


def contents(path):
    """A file's attributes, its configuration with the arrays in place, and its other datasets, by h5py alone."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        datasets = [name for name in names if isinstance(file[name], h5py.Dataset) and not name.startswith("wiring/")]
        arrays = {name: with_its_zeros(file[name]) for name in datasets}
        attributes = dict(file.attrs, sample_loss=file["sample"].attrs["loss"])

    def with_array(item):
        return arrays.pop(item["@dataset"].lstrip("/")) if "@dataset" in item else item

    config = json.loads(attributes["config"], object_hook=with_array)
    return attributes, config, arrays


def held(run, dataset):
    """What a run holds of a dataset."""
    group, name = dataset.split("/")
    part, _, variable = name.rpartition(".")
    if group == "tests" and part:
        return {"loss": run.loss_curves, "rate_hz": run.rate_curves}[variable][part]
    if group == "tests":
        return {"images": run.test_positions, "loss": run.loss_curve, "rate_hz": run.rate_curve}[name]
    if group == "sample" and variable == "D":
        [decoder] = [each for each in run.config.circuit.decoders if each.key == name]
        return dense(run.sample.decoders[decoder.input][decoder.population.name])
    if group == "sample":
        return dense(getattr(run.sample[part] if part else run.sample, variable))
    if group == "snapshots":
        return run.snapshots[name]
    return getattr(run, name) if name in ("F", "W", "D") else run.state[name]


def assert_describes(stored, loaded, where):
    """Every value in a file's configuration is in the loaded objects, under the same names."""
    if isinstance(stored, list):
        items = list(loaded.items() if isinstance(loaded, Mapping) else loaded)  # A schedule is stored as pairs.
        assert len(items) == len(stored), where
        for index, item in enumerate(stored):
            assert_describes(item, items[index], f"{where}[{index}]")
    elif not isinstance(stored, dict):
        assert np.array_equal(stored, np.asarray(loaded)), where
    elif stored.keys() == {"value", "dimensions"}:
        assert np.array_equal(stored["value"], np.asarray(loaded)), where
        assert [b2.get_dimensions(loaded).get_dimension(unit) for unit in SI_UNITS] == stored["dimensions"], where
    elif stored.get("@") == "Function":
        assert isinstance(loaded, b2.Function), where
    elif stored.get("@") == "TimedArray":
        assert_describes(stored["values"], b2.Quantity(loaded.values, dim=loaded.dim), where)
        assert loaded.dt == stored["dt"], where
    elif stored.get("@") == "Pairs":
        assert_describes(stored["items"], loaded, where)
    elif isinstance(loaded, Mapping):
        assert loaded.keys() == stored.keys(), where
        for name, item in stored.items():
            assert_describes(item, loaded[name], f"{where}[{name}]")
    else:
        for name in stored.keys() - {"@"}:
            assert_describes(stored[name], getattr(loaded, name), f"{where}.{name}")


def assert_holds_all_of(path, run):
    attributes, config, arrays = contents(path)
    preparations = config.pop("other_preparations", {})
    preparations |= {run.config.circuit.inputs[0]: config.pop("preparation")} if "preparation" in config else {}
    for preparation in preparations.values():  # These two said how to read the data, and are no part of the run.
        preparation.pop("read_as", None), preparation.pop("unit", None)
    if attributes["format_version"] < 3 and config["parameters"]["delay"]:  # Poisson units had no delay.
        for name in (x.name for x in run.config.circuit.projections if isinstance(x.source, db.Poisson)):
            config.setdefault("overrides", {})[f"{name}.delay"] = config["parameters"]["dt"]
    assert_describes(config | {"preparations": preparations}, run.config, "config")
    for name, array in arrays.items():
        np.testing.assert_allclose(held(run, name), array, rtol=0, atol=1e-14, err_msg=name)
        assert np.shape(held(run, name)) == array.shape, name
    for name in ("status", "images", "seconds", "mean_pattern_loss", "data_fingerprint"):
        assert getattr(run, name) == attributes[name], name
    assert (run.image_shape, run.sample.loss) == (tuple(attributes["image_shape"]), attributes["sample_loss"])
    assert run.versions == json.loads(attributes["versions"])
    assert run.counters == json.loads(attributes.get("counters", "{}"))
    assert run.mean_pattern_losses.items() >= json.loads(attributes.get("mean_pattern_losses", "{}")).items()


def assert_ends_as_in(path, run, settles_alike=True, crept=0.0):
    """The noise is the same, so the spikes are. Only the order of floating-point operations may differ.

    Networks that follow the clock, or have recorded spikes, settled wrongly. Only their tests differ.
    Windowed weights on shared compartments crept up, in the stored run by the share `crept`.
    """
    assert run.status == "complete"
    _, _, arrays = contents(path)
    for dataset, array in arrays.items():
        if settles_alike or not dataset.startswith(("tests/", "sample/")):
            np.testing.assert_allclose(held(run, dataset), array, rtol=crept, atol=1e-6, err_msg=dataset)
