"""What a run file holds, as plain values. `dendbal info` reads it from here, so nothing here may import Brian2."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import DendbalError
from ..files import as_path
from ..network.counters import counter_warnings
from .verdict import doubts

FORMAT = "brian_dendbal run"
FORMAT_VERSION = 2
SAMPLE_ARRAYS = ("images", "spike_steps", "spike_neurons", "decoder")
OPTIONAL_SAMPLE_ARRAYS = ("settling",)


@contextmanager
def opened(path: str | Path) -> Iterator[h5py.File]:
    """What goes wrong while the file is read becomes one short error."""
    path = as_path(path)
    if not path.is_file():
        raise DendbalError(f"There is no run file at {path}.")
    try:
        # Through a Python file, HDF5 neither locks it nor minds how others have opened it.
        with path.open("rb") as content, h5py.File(content, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise DendbalError(f"{path} is an HDF5 file, but not a run of brian_dendbal.")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise DendbalError(
                    f"{path} has format version {file.attrs['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade brian_dendbal."
                )
            yield file
    except DendbalError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise DendbalError(f"{path} is not a run file, or it is damaged: {error}") from error


def run_fields(file: h5py.File, read: Callable[[h5py.Dataset], Any]) -> dict[str, Any]:
    """The fields of a Run, with `config` and `sample` as dictionaries. Arrays that may be large go through `read`."""

    def fetch(item: dict[str, Any]) -> Any:
        return read(file[item["@dataset"]]) if "@dataset" in item else item

    config = json.loads(file.attrs["config"], object_hook=fetch)
    arrays = {**file["weights"], **file["state"]}
    present = [name for name in OPTIONAL_SAMPLE_ARRAYS if name in file["sample"]]
    sample = {name: read(file["sample"][name]) for name in (*SAMPLE_ARRAYS, *present)}
    return dict(
        config=config,
        image_shape=tuple(file.attrs["image_shape"].tolist()),
        state={name: read(array) for name, array in arrays.items() if not array.attrs["derived"]},
        images=int(file.attrs["images"]),
        test_positions=file["tests/images"][()],
        loss_curve=file["tests/loss"][()],
        rate_curve=file["tests/rate_hz"][()],
        sample=sample | {"loss": float(file["sample"].attrs["loss"])},
        diverged=file.attrs["status"] == "diverged",
        seconds=float(file.attrs["seconds"]),
        data_source=json.loads(file.attrs["data_source"]),
        data_fingerprint=file.attrs["data_fingerprint"],
        versions=json.loads(file.attrs["versions"]),
        mean_pattern_loss=float(file.attrs["mean_pattern_loss"]) if "mean_pattern_loss" in file.attrs else None,
        snapshots={name: read(stack) for name, stack in file.get("snapshots", {}).items()},
        counters=_counters(file.attrs.get("counters", "{}")),
    )


def _counters(text: str) -> dict[str, float]:
    counters = json.loads(text)
    if not isinstance(counters, dict) or not all(type(x) in (int, float) for x in counters.values()):
        raise ValueError("counters must map names to numbers.")
    return counters


def summarise(run: Mapping[str, Any], status: str, F: Any) -> dict[str, Any]:
    """`run` has the fields of a Run, with a plain `config` and `sample`."""
    config = run["config"]
    parameters, constants = config["parameters"], config["scheme"]["constants"] | config.get("overrides", {})
    values = {name: x.get("value") if isinstance(x, dict) else x for name, x in constants.items()}  # None: a function.
    summary = {
        "task": config["task"],
        "scheme": config["scheme"]["name"],
        "form": config["form"],
        "seed": config["seed"],
        "scale": config["scale"],
        "status": status,
        "partial": status != "complete",
        "images": run["images"],
        "steps": run["images"] * round(parameters["presentation"] / parameters["dt"]),
        "loss": float(run["loss_curve"][-1]),
        "mean_pattern_loss": run["mean_pattern_loss"],
        "rate_hz": float(run["rate_curve"][-1]),
        "loss_curve": run["loss_curve"].tolist(),
        "test_positions": run["test_positions"].tolist(),
        "seconds": run["seconds"],
        "data": run["data_source"],
        "preparation": config.get("preparation", {}).get("description", ""),
        "parameters": parameters,
        "constants": {name: float(np.asarray(x)) for name, x in values.items() if x is not None},
        "schedule": {name: [*map(list, factors)] for name, factors in config.get("schedule", {}).items()},
        "versions": dict(run["versions"]),
    }
    warnings = counter_warnings(run["counters"], run["images"])
    warnings += doubts(summary, config, F, run["state"]["D"], run["sample"]["spike_steps"])
    return summary | {"warnings": warnings}
