from . import measures, plots, stdp
from .circuit.config import Config, configure
from .circuit.parts.circuit import Circuit
from .circuit.parts.parts import INPUT, Dendrite, Input, Neuron, Poisson, Population, Projection, Recorded, Rule
from .circuit.parts.reference_rules import RULES
from .circuit.parts.schemes import SCHEMES, Scheme
from .data.dataset import Dataset
from .data.reading import read
from .measures import bar_match
from .runs.batch.job import Outcome
from .runs.batch.sweep import sweep
from .runs.batch.train_many import train_many
from .runs.evaluating.evaluate import evaluate
from .runs.experiments.record import record
from .runs.exporting.neo_block import to_neo
from .runs.exporting.plain_brian import export
from .runs.results.encoding import Encoding
from .runs.results.recording import Recording
from .runs.results.run import Run
from .runs.results.run_figures import plot, plot_snapshots
from .runs.simulating.build import build, held_out_images, training_images
from .runs.simulating.encode import encode
from .runs.simulating.model import Model
from .runs.storage.run_file import load, save
from .runs.training.train import resume, train
from .support.errors import DendbalError, DivergenceError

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
    "evaluate",
    "export",
    "held_out_images",
    "load",
    "measures",
    "plot",
    "plot_snapshots",
    "plots",
    "read",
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
