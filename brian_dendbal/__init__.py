"""Brian2 models of representation learning by local dendritic balance (Mikulasch, Rudelt and Priesemann)."""

from .errors import DendbalError, DivergenceError
from .network.model import Model
from .runs.building import build, held_out_images, training_images
from .runs.encoding import encode
from .runs.result import Encoding, Run
from .runs.storage import load, save
from .runs.training import resume, train
from .spec.config import Config, configure
from .spec.schemes import SCHEMES, Neuron, Scheme
from .analysis import bar_match
from .plots.overview import plot
from .runs.batch import Outcome, train_many
from .runs.sweep import sweep
