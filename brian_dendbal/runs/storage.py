"""Runs as HDF5 files. docs/file-format.md is the specification."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from brian2 import Function

from ..errors import DendbalError
from ..files import check_output, write_atomically
from ..network.state import effective_weights
from ..spec.serial import config_from_plain, config_to_plain
from .result import Encoding, Run, has_plain_traces

FORMAT = "brian_dendbal run"
FORMAT_VERSION = 2
_SAMPLE_ARRAYS = ("images", "spike_steps", "spike_neurons", "decoder")


def save(run: Run, path: str | Path, overwrite: bool = False) -> None:
    """Write a run. The file is replaced whole, or not at all."""
    path = check_output(path, overwrite)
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
        for name, array in (run.state | effective_weights(run.state, run.config.scheme)).items():
            stored = file.create_dataset(f"{'weights' if array.ndim > 1 else 'state'}/{name}", data=array)
            stored.attrs["derived"] = name not in run.state
        file["tests/images"] = run.test_positions
        file["tests/loss"] = run.loss_curve
        file["tests/rate_hz"] = run.rate_curve
        for name in _SAMPLE_ARRAYS:
            file[f"sample/{name}"] = getattr(run.sample, name)
        file["sample"].attrs["loss"] = run.sample.loss
    write_atomically(path, buffer.getbuffer())


def load(path: str | Path, functions: Mapping[str, Function] | None = None) -> Run:
    """Read a run, finished or not. To simulate it again, give the Brian2 functions among its constants."""
    path = Path(path).expanduser()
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
            return _read(file, functions or {})
    except DendbalError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise DendbalError(f"{path} is not a run file, or it is damaged: {error}") from error


def _read(file: h5py.File, functions: Mapping[str, Function]) -> Run:
    def fetch(item: dict[str, Any]) -> Any:
        return file[item["@dataset"]][()] if "@dataset" in item else item

    config = config_from_plain(json.loads(file.attrs["config"], object_hook=fetch), functions)
    arrays = {**file["weights"], **file["state"]}
    sample = {name: file["sample"][name][()] for name in _SAMPLE_ARRAYS}
    return Run(
        config=config,
        image_shape=tuple(file.attrs["image_shape"].tolist()),
        state={name: np.asarray(array[()]) for name, array in arrays.items() if not array.attrs["derived"]},
        images=int(file.attrs["images"]),
        test_positions=file["tests/images"][()],
        loss_curve=file["tests/loss"][()],
        rate_curve=file["tests/rate_hz"][()],
        sample=Encoding(
            **sample,
            parameters=config.decoded_parameters(),
            loss=float(file["sample"].attrs["loss"]),
            plain_traces=has_plain_traces(config),
        ),
        diverged=file.attrs["status"] == "diverged",
        seconds=float(file.attrs["seconds"]),
        data_source=json.loads(file.attrs["data_source"]),
        data_fingerprint=file.attrs["data_fingerprint"],
        versions=json.loads(file.attrs["versions"]),
    )
