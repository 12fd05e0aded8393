"""Brian2 models of representation learning by local dendritic balance (Mikulasch, Rudelt and Priesemann)."""

import sys
import traceback
from importlib import reload
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

try:
    import fcntl  # noqa: F401
except ImportError:
    raise ImportError("brian_dendbal needs Linux or macOS. On Windows, install and run it within WSL.") from None


def _command_is_starting() -> bool:
    """Whether `python -m` is looking for the command, or the script `dendbal` is at the line that imports it."""
    if sys.argv[:1] == ["-m"]:
        return sys.orig_argv[-len(sys.argv) :] == [__name__, *sys.argv[1:]]
    script = traceback.extract_stack()[0]
    return script.filename.endswith("/dendbal") and script.line == "from brian_dendbal.cli import main"


if TYPE_CHECKING or not _command_is_starting():
    from . import measures, plots, stdp
    from .data.patterns import Dataset
    from .description.circuit import INPUT, Circuit, Dendrite, Neuron, Poisson, Population, Projection, Rule
    from .description.config import Config, configure
    from .description.reference_rules import RULES
    from .description.schemes import SCHEMES, Scheme
    from .errors import DendbalError, DivergenceError
    from .export import to_neo
    from .measures import bar_match
    from .network.model import Model
    from .plots.overview import plot, plot_snapshots
    from .runs.batch import train_many
    from .runs.building import build, held_out_images, training_images
    from .runs.encoding import encode
    from .runs.job import Outcome
    from .runs.result import Encoding, Run
    from .runs.storage import load, save
    from .runs.training import resume, train
    from .standalone import device as _device  # noqa: F401  It registers "dendbal_standalone".
    from .sweeps import sweep
else:
    # Brian2 is slow to import, and --help and info do without it. The first use of a name runs the imports above.
    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        del globals()["__getattr__"]
        return getattr(reload(sys.modules[__name__]), name)


__version__ = version("brian_dendbal")
__all__ = [
    "INPUT",
    "RULES",
    "SCHEMES",
    "Circuit",
    "Config",
    "Dataset",
    "DendbalError",
    "Dendrite",
    "DivergenceError",
    "Encoding",
    "Model",
    "Neuron",
    "Outcome",
    "Poisson",
    "Population",
    "Projection",
    "Rule",
    "Run",
    "Scheme",
    "bar_match",
    "build",
    "configure",
    "encode",
    "held_out_images",
    "load",
    "measures",
    "plot",
    "plot_snapshots",
    "plots",
    "resume",
    "save",
    "stdp",
    "sweep",
    "to_neo",
    "train",
    "train_many",
    "training_images",
]
