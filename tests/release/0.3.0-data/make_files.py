"""How release 0.3.0 stored the files in this folder:  python make_files.py FOLDER

They are never made again. The tests call `sources` to write the data that the runs were trained on.
"""

import sys
import tempfile
from pathlib import Path

import neo
import numpy as np
import pandas
from scipy.io import savemat

import brian_dendbal as db

RIGHT = ("table", "struct", "trains", "doubles")
NUMBERS = np.arange(400)
VALUES = NUMBERS.reshape(100, 4) ** 2 % 37 / 8
TIMES, UNITS = NUMBERS // 2 * 0.025 + 0.0101, NUMBERS**3 // 11 % 4  # Pairs of spikes, some of them of one unit.


def sources(folder):
    table = pandas.DataFrame(VALUES, columns=[*"äbcd"]).assign(time_s=NUMBERS[:100] / 50)
    table.to_csv(folder / "table.csv", sep=";", decimal=",", encoding="cp1252")
    savemat(folder / "struct.mat", {"X": VALUES, "info": {"rotation": np.eye(2)}})
    np.save(folder / "wide.npy", VALUES.T[:, :20])
    np.save(folder / "spike_times.npy", (30_000 * TIMES).astype("u8")[:, None])
    np.save(folder / "spike_clusters.npy", UNITS)
    pandas.DataFrame({"channel": NUMBERS % 3, "unit": UNITS, "time_s": TIMES}).to_csv(folder / "channels.csv")
    trains = [neo.SpikeTrain(1000 * TIMES[unit == UNITS], 5000, "ms", name="dcba"[unit]) for unit in range(4)]
    found = {path.stem: path for path in folder.iterdir()} | {"trains": trains, "doubles": trains}
    sliced = [train.time_slice(400 * train.units, None) for train in trains]
    return found | {"kilosort": folder / "spike_times.npy", "sliced": sliced}


def main(folder):
    assert db.__version__ == "0.3.0" and not hasattr(db, "read")
    timing = db.SCHEMES["somatic"].variant("timing", input=db.Recorded(), feedforward=db.RULES["pair_soft"])
    with tempfile.TemporaryDirectory() as scratch:
        data = sources(Path(scratch))
        for name in (*RIGHT, "kilosort", "channels", "sliced", "wide"):
            scheme, settings = timing if name == "doubles" else "analytic", dict(neurons=2, test_images=5, dt="0.5ms")
            db.train("custom", scheme, data=data[name], images=10, out=folder / f"{name}.h5", **settings)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
