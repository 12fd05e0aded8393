"""Run the scripts in models/ that are named, or all, and keep the picture of each for the gallery."""

import runpy
import sys
from pathlib import Path

import brian2
import matplotlib.pyplot as plt

HERE = Path(__file__).resolve().parent

plt.switch_backend("agg")
for script in sorted(HERE.parent.glob("models/*.py")):
    if script.stem in sys.argv[1:] or not sys.argv[1:]:
        runpy.run_path(str(script), run_name="__main__")
        plt.savefig(HERE / "gallery" / f"{script.stem}.png", dpi=80)
        plt.close("all")
        brian2.set_device("runtime")  # A script may have chosen another.
