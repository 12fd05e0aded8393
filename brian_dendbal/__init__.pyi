from . import measures, plots, stdp
from .data.patterns import Dataset
from .description.circuit import Circuit
from .description.config import Config, configure
from .description.parts import INPUT, Dendrite, Input, Neuron, Poisson, Population, Projection, Recorded, Rule
from .description.reference_rules import RULES
from .description.schemes import SCHEMES, Scheme
from .errors import DendbalError, DivergenceError
from .experiments.record import record
from .experiments.recording import Recording
from .exporting.neo_block import to_neo
from .exporting.plain_brian import export
from .measures import bar_match
from .network.model import Model
from .plots.overview import plot, plot_snapshots
from .runs.batch import train_many
from .runs.building import build, held_out_images, training_images
from .runs.encoding import encode
from .runs.job import Outcome
from .runs.response import Encoding
from .runs.result import Run
from .runs.storage import load, save
from .runs.training import resume, train
from .sweeps import sweep

__version__: str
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
    "Input",
    "Model",
    "Neuron",
    "Outcome",
    "Poisson",
    "Population",
    "Projection",
    "Recorded",
    "Recording",
    "Rule",
    "Run",
    "Scheme",
    "bar_match",
    "build",
    "configure",
    "encode",
    "export",
    "held_out_images",
    "load",
    "measures",
    "plot",
    "plot_snapshots",
    "plots",
    "record",
    "resume",
    "save",
    "stdp",
    "sweep",
    "to_neo",
    "train",
    "train_many",
    "training_images",
]
