"""Whether the custom task learns real data as it comes, with no settings: the loss over that of the mean pattern.

The last column is the shuffled control of the first seed of `simultaneous`.

    python benchmarks/own_data.py --mnist FOLDER --fashion FOLDER    (each holds the IDX files)

The other sets ship with scikit-learn and matplotlib. The same command goes on where it stopped.
"""

import argparse
import gzip
from pathlib import Path

import matplotlib
import numpy as np
from sklearn import datasets
from sklearn.feature_extraction.image import extract_patches_2d

import brian_dendbal as db

SCHEMES = ("somatic", "analytic", "simultaneous")


def real_data(folders: dict[str, Path | None]) -> dict[str, np.ndarray]:
    digits = datasets.load_digits().images
    photographs = datasets.load_sample_images().images
    colour = np.vstack([extract_patches_2d(x, (8, 8), max_patches=5000, random_state=0) for x in photographs])
    grey = colour.mean(axis=3)
    samples = Path(matplotlib.get_data_path(), "sample_data")
    channels, potential = np.fromfile(samples / "eeg.dat").reshape(-1, 4), np.fromfile(samples / "membrane.dat", "f4")
    artefact = digits.copy()
    artefact[5, 3, 3], artefact[900] = 1e6, 5000
    found = {
        "digits": digits,
        "digits x 1e-6": digits * 1e-6,
        "digits + 1,000": digits + 1000,
        "digits with artefacts": artefact,
        "patches": grey,
        "patches, z-scored": (grey - grey.mean(axis=0)) / grey.std(axis=0),
        "patches in colour": colour,
        "EEG, 4 channels": channels,
        "membrane potential, runs of 32 samples": np.lib.stride_tricks.sliding_window_view(potential, 32),
    }
    for name, folder in folders.items():
        if folder:
            content = gzip.decompress((folder / "train-images-idx3-ubyte.gz").read_bytes())
            found[name] = np.frombuffer(content, np.uint8, offset=16).reshape(-1, 28, 28)[:20_000]
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mnist", type=Path)
    parser.add_argument("--fashion", type=Path)
    parser.add_argument("--runs", type=Path, default=Path("results/own_data"), help="where the runs are kept")
    options = parser.parse_args()
    print(f"| Data | {' | '.join(SCHEMES)} | Warnings | Shuffled |\n|---|---|---|---|---|---|")
    for name, data in real_data({"MNIST": options.mnist, "Fashion-MNIST": options.fashion}).items():
        outcomes = db.sweep("custom", SCHEMES, data=data, seeds=3, out=options.runs, progress=False)
        ratios = np.reshape([x.loss / x.mean_pattern_loss for x in outcomes], (len(SCHEMES), -1))
        cells = " | ".join(f"{row.min():.3f} to {row.max():.3f}" for row in ratios)
        control = db.evaluate(outcomes[-3].load(), data, rows=["shuffled", "mean pattern"]).loss
        share = control.get("shuffled", np.nan) / control["mean pattern"]
        print(f"| {name} | {cells} | {sum(bool(x.warnings) for x in outcomes)} | {share:.3f} |", flush=True)
