"""One field of 200 analytic neurons runs away on scenes, unless at most one neuron fires in each step."""

import matplotlib.pyplot as plt
import numpy as np
from drawing import LOSS, read, save, scope

losses, lengths, curves = (read(f"runaway_{name}") for name in ("losses", "lengths", "curves"))
figure, panels = plt.subplots(2, 2, figsize=(8, 5), sharex=True, sharey="row")
for limited, title in enumerate(["the paper's table", "one spike per step"]):
    upper, lower = panels[:, limited]
    for seed, rows in lengths.where(limited=limited).by("seed").items():
        for name, colour in (("longest", "#B2182B"), ("second", "#EF8A62"), ("median", "0.4")):
            upper.plot(rows["images"] / 1000, rows[name], color=colour, label=None if seed else name)
        curve = curves.where(limited=limited, seed=seed)
        lower.plot(curve["images"] / 1000, curve["loss"], color="k")
    warned_at = losses.where(limited=limited)["warned_at"]
    for images in warned_at[np.isfinite(warned_at)]:
        upper.axvline(images / 1000, color="k", linestyle=":", label="the run warns")
        lower.axvline(images / 1000, color="k", linestyle=":")
    diverged = losses.where(limited=limited)
    for seed in diverged["seed"][np.isnan(diverged["loss"])]:
        curve = curves.where(limited=limited, seed=seed)
        lower.plot(
            curve["images"][-1] / 1000, curve["loss"][-1], "o", color="#B2182B", label="the network that is kept"
        )
        lower.legend(loc="lower left")
    upper.set(title=title, ylim=(0, 6))
    lower.set(xlabel="training images (thousands)", ylim=(0.04, 0.07))
panels[0, 0].set_ylabel("length of a field")
panels[1, 0].set_ylabel(LOSS)
panels[0, 0].legend(loc="upper left")
save(
    figure,
    __file__,
    f"One field runs away, unless one neuron fires in each step\n200 analytic neurons on scenes ({scope(losses)})",
)
