"""Brian2 models of representation learning by local dendritic balance (Mikulasch, Rudelt and Priesemann)."""

from importlib.metadata import version

from . import plots, stdp
from .analysis import bar_match
from .errors import DendbalError, DivergenceError
from .export import to_neo
from .network.model import Model
from .plots.overview import plot
from .runs.batch import train_many
from .runs.building import build, held_out_images, training_images
from .runs.encoding import encode
from .runs.job import Outcome
from .runs.result import Encoding, Run
from .runs.storage import load, save
from .runs.training import resume, train
from .spec.circuit import INPUT, Circuit, Dendrite, Neuron, Poisson, Population, Projection, Rule
from .spec.config import Config, configure
from .spec.schemes import SCHEMES, Scheme
from .sweeps import sweep

__version__ = version("brian_dendbal")
__all__ = [
    "INPUT",
    "SCHEMES",
    "Circuit",
    "Config",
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
    "plot",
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
