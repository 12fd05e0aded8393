"""Runs as HDF5 files. docs/file-format.md is the specification."""

import io
import json
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
from brian2 import Function

from ..files import check_output, write_atomically
from ..network.state import effective_weights
from ..spec.serial import config_from_plain, config_to_plain
from .contents import FORMAT, FORMAT_VERSION, OPTIONAL_SAMPLE_ARRAYS, SAMPLE_ARRAYS, opened, run_fields
from .result import Encoding, Run, has_plain_traces, require


def save(run: Run, path: str | Path, overwrite: bool = False) -> None:
    """Write a run. The file is replaced whole, or not at all."""
    run, path = require(Run, run), check_output(path, overwrite)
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
        if run.mean_pattern_loss is not None:
            file.attrs["mean_pattern_loss"] = run.mean_pattern_loss
        if run.counters:
            file.attrs["counters"] = json.dumps(dict(run.counters), default=np.generic.item)
        for name, stack in run.snapshots.items():
            file[f"snapshots/{name}"] = stack
        file["tests/images"] = run.test_positions
        file["tests/loss"] = run.loss_curve
        file["tests/rate_hz"] = run.rate_curve
        for name in (*SAMPLE_ARRAYS, *OPTIONAL_SAMPLE_ARRAYS):
            if (array := getattr(run.sample, name)) is not None:
                file[f"sample/{name}"] = array
        file["sample"].attrs["loss"] = run.sample.loss
    write_atomically(path, buffer.getbuffer())


def load(path: str | Path, functions: Mapping[str, Function] | None = None) -> Run:
    """Read a run, finished or not. To simulate it again, give the Brian2 functions among its constants."""
    with opened(path) as file:
        fields = run_fields(file, read=lambda dataset: dataset[...])
        config = config_from_plain(fields.pop("config"), functions)
        sample = Encoding(
            **fields.pop("sample"), parameters=config.decoded_parameters(), plain_traces=has_plain_traces(config)
        )
        return Run(config=config, sample=sample, **fields)
