"""How the time and the memory for reading grow with a recording, and what one minute of it costs.

    python benchmarks/reading.py [npy nwb ...]

Each reading has a process of its own. Its CPU time and the growth of its peak memory count from after the imports.
"""

import argparse
import logging
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import chardet  # noqa: F401
import edfio
import h5py
import neo.rawio  # noqa: F401
import numpy as np
import pandas
import pyabf
import pynwb
import scipy.signal  # noqa: F401
import tifffile
from scipy.io import savemat, wavfile

import brian_dendbal as db

SHORT, LONG = 600, 6000  # Seconds.
MINUTE = {"interval": "300s:360s"}


def samples(seconds: int, rate: int = 1000, channels: int = 8) -> np.ndarray:
    return np.random.default_rng(0).integers(-999, 999, (seconds * rate, channels), dtype=np.int16)


def spikes(seconds: int, rate: int = 1000) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    return np.sort(rng.uniform(0, seconds, seconds * rate)), rng.integers(100, size=seconds * rate)


def write_nwb(path: Path, seconds: int) -> None:
    file = pynwb.NWBFile("made up", "1", datetime.now(UTC))
    file.add_acquisition(pynwb.TimeSeries(name="lfp", data=samples(seconds), unit="V", rate=1000.0))
    times, units = spikes(seconds)
    for unit in range(100):
        file.add_unit(spike_times=times[units == unit])
    with pynwb.NWBHDF5IO(path, "w") as stream:
        stream.write(file)


def write_phy(path: Path, seconds: int) -> None:
    times, units = spikes(seconds)
    path.mkdir()
    np.save(path / "spike_times.npy", (30_000 * times).astype(np.uint64))
    np.save(path / "spike_clusters.npy", units)


def write_suite2p(path: Path, seconds: int) -> None:
    path.mkdir()
    np.save(path / "F.npy", np.ascontiguousarray(samples(seconds, 30, 200).T, dtype=np.float32))
    np.save(path / "iscell.npy", np.ones((200, 2)))


def write_hdf5(path: Path, seconds: int) -> None:
    with h5py.File(path, "w") as file:
        file["lfp"] = samples(seconds)


def write_edf(path: Path, seconds: int) -> None:
    channels = samples(seconds).T.astype(float)
    edfio.Edf([edfio.EdfSignal(values, 1000, label=str(number)) for number, values in enumerate(channels)]).write(path)


def write_abf(path: Path, seconds: int) -> None:
    pyabf.abfWriter.writeABF1(samples(seconds, 2000, 1).T / 100, str(path), 2000)


def write_movie(path: Path, seconds: int) -> None:
    frames = samples(seconds, 10, 1024).view(np.uint16).reshape(-1, 32, 32)
    tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "TYX", "finterval": 0.1})


def write_table(path: Path, seconds: int) -> None:
    frame = pandas.DataFrame(samples(seconds, 50) / 8, np.arange(seconds * 50) / 50).add_prefix("cell")
    frame.to_csv(path, index_label="time_s")


def write_spike_table(path: Path, seconds: int) -> None:
    pandas.DataFrame(dict(zip(("time_s", "unit"), spikes(seconds, 100), strict=True))).to_csv(path, index=False)


CASES: dict[str, tuple[str, Callable[[Path, int], None], dict[str, Any]]] = {
    "npy": ("x.npy", lambda path, seconds: np.save(path, samples(seconds)), {"sampling_rate": "1kHz"}),
    "hdf5": ("x.h5", write_hdf5, {"sampling_rate": "1kHz"}),
    "nwb": ("x.nwb", write_nwb, {"variable": "lfp"}),
    "units": ("x.nwb", write_nwb, {"variable": "units"}),
    "phy": ("phy", write_phy, {"sampling_rate": "30kHz"}),
    "suite2p": ("plane0", write_suite2p, {"sampling_rate": "30Hz"}),
    "edf": ("x.edf", write_edf, {}),
    "abf": ("x.abf", write_abf, {"resample": "500Hz"}),
    "tiff": ("x.tif", write_movie, {}),
    "mat": ("x.mat", lambda path, seconds: savemat(path, {"x": samples(seconds)}), {"sampling_rate": "1kHz"}),
    "sound": ("x.wav", lambda path, seconds: wavfile.write(path, 4000, samples(seconds, 4000, 1)), {}),
    "table": ("x.csv", write_table, {}),
    "spikes": ("spikes.csv", write_spike_table, {}),
}


def cost(path: Path, settings: dict[str, Any]) -> tuple[float, float]:
    """CPU seconds, and megabytes by which the peak memory grows. Linux counts it in kilobytes."""
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    db.read(path, **settings)
    return time.process_time() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1000


def in_a_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


def write(name: str, path: Path, seconds: int) -> None:
    CASES[name][1](path, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES])
    names = parser.parse_args().cases
    logging.disable(logging.WARNING)
    db.read(np.eye(3))
    print(f"{'':8}{f'{SHORT} s':>18}{f'{LONG} s':>18}{'ratios':>12}{'a minute of each':>36}")
    for name in names:
        file, _, settings = CASES[name]
        whole, minute = [], []
        for seconds in (SHORT, LONG):
            with tempfile.TemporaryDirectory() as folder:
                in_a_process(write, name, Path(folder, file), seconds)
                whole.append(min(in_a_process(cost, Path(folder, file), settings) for _ in range(2)))
                minute.append(in_a_process(cost, Path(folder, file), settings | MINUTE))
        short, long, *minutes = (f"{seconds:8.3f} s{size:5.0f} MB" for seconds, size in (*whole, *minute))
        ratios = "".join(f"{ratio:6.1f}" for ratio in np.divide(whole[1], whole[0]))
        print(f"{name:8}{short}{long}{ratios}{''.join(minutes)}", flush=True)


if __name__ == "__main__":
    main()
