"""SAILnet learns a sparse code of natural scenes from spike counts (Zylberberg, Murphy and DeWeese 2011).

After each patch, Oja's rule changes the input weights, Földiák's rule the inhibition, and each threshold moves towards
p spikes a patch. The rates are a hundredth of those for the paper's batches of 100 patches.
It reads Olshausen and Field's whitened scenes from scenes/IMAGES.mat in the folder DENDBAL_DATA.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from brian2 import ms
from scipy.io import loadmat
from sklearn.feature_extraction.image import extract_patches_2d

import brian_dendbal as db

neuron = db.Neuron(
    "dv/dt = (drive - v)/(10*ms) : 1\nn : 1",
    threshold="v > T",
    reset="v = 0; n += 1",
    on_image="T += gamma*(n - p_spike); v = 0; n = 0",
)
cells = db.Population("cells", 64, neuron=neuron, eta_T=0)  # The rule above takes the place of the built-in one.
oja = db.Rule("F : 1", on_image="F += beta*n_post*(x_i - n_post*F)")
foldiak = db.Rule("w : 1", "v_post -= 0.1*w", on_image="w += alpha*(n_pre*n_post - p_spike**2)", bounds=(0, None))
circuit = db.Circuit(
    "sailnet",
    [db.Projection(db.INPUT, cells, oja, initial="randn()/8"), db.Projection(cells, cells, foldiak, connect="i != j")],
    decode=None,  # The estimate is F^T n.
    constants={"alpha": 1e-2, "beta": 1e-4, "gamma": 1e-3, "p_spike": 0.05},
    initial={"T": 2},
)
SETTINGS = dict(prepare="none", dt=1 * ms, presentation=50 * ms, fade=0 * ms, images=50_000)


def patches(count: int, seed: int) -> np.ndarray:
    """Patches of 8 x 8 pixels, each with a mean of 0 and a variance of 1."""
    scenes = loadmat(Path(os.environ.get("DENDBAL_DATA", "data")) / "scenes" / "IMAGES.mat")["IMAGES"][4:-4, 4:-4]
    found = extract_patches_2d(scenes, (8, 8), max_patches=count // scenes.shape[2], random_state=seed)
    found = np.moveaxis(found, 3, 1).reshape(-1, 8, 8).astype(float)
    return (found - found.mean(axis=(1, 2), keepdims=True)) / found.std(axis=(1, 2), keepdims=True)


def judged(F: np.ndarray, counts: np.ndarray, shown: np.ndarray) -> tuple[float, float]:
    """The RMS residual of the estimate when that is scaled to a variance of 1, and the RMS correlation of two cells."""
    estimate, pairs = counts @ F, np.corrcoef(counts.T)[np.triu_indices(len(F), 1)]
    residual = shown.reshape(len(shown), -1) - estimate / estimate.std()
    return np.sqrt(np.mean(residual**2)), np.sqrt(np.nanmean(pairs**2))


if __name__ == "__main__":
    run, test = db.train(circuit, data=patches(50_000, seed=0), **SETTINGS), patches(2000, seed=1)
    print("residual {:.3f}, correlation {:.3f}".format(*judged(run.F, db.encode(run, test).counts(), test)))
    figure, axes = plt.subplots(figsize=(5, 5), layout="constrained")
    db.plots.draw_tiles(axes, run.fields(), (8, 8))
    axes.set_title("The input weights of the 64 cells")
    plt.show()
