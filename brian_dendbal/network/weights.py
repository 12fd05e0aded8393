"""The F and W of a circuit's decoded population, from the weights of its projections."""

import numpy as np
from brian2 import Group

from ..description.circuit import Circuit, Population, Projection
from ..description.dependencies import needed_for
from ..description.state_keys import TIED_KEY, State
from .planner import dendrite_strings


def weights_of(state: State, projection: Projection) -> np.ndarray:
    return state[f"{projection.name}.{projection.weight}"]


def at_soma(weights: np.ndarray) -> np.ndarray:
    """Weights as neurons x sources, summed over the compartments if they have any."""
    return weights.sum(axis=1) if weights.ndim > 2 else weights


def transmits(projection: Projection) -> bool:
    """Whether a projection acts on the soma. On dendrites whose output ignores it, it only shapes learning."""
    dendrite = projection.population.dendrite
    if not (projection.on_dendrites and dendrite):
        return True
    potential = "drive" if projection.weight == "F" else "feedback"
    return potential in needed_for({"output"}, dendrite_strings(dendrite.equations).lines.values())


def input_projections(circuit: Circuit, inputs: int) -> list[Projection]:
    """The projections from the input, as pixels, Poisson spikes or a group of that size, to the decoded population."""
    return [
        projection
        for projection in circuit.projections
        if projection.population.name == circuit.decode.name
        and not isinstance(projection.source, Population)
        and not (isinstance(projection.source, Group) and len(projection.source) != inputs)
    ]


def recurrent_projections(circuit: Circuit) -> list[Projection]:
    """The projections from the decoded population to itself."""
    name = circuit.decode.name
    return [each for each in circuit.projections if each.population.name == each.source_name == name]


def effective_weights(state: State, circuit: Circuit) -> State:
    """F and W as the decoded population's somas see them. Without synapses from the input, F is D^T."""
    decoder = state["D"]
    feedforward = [weights_of(state, each) for each in input_projections(circuit, len(decoder))]
    recurrent = [weights_of(state, each) for each in recurrent_projections(circuit) if transmits(each)]
    F = _total(feedforward) if feedforward else decoder.T
    if circuit.decode.tied:
        return {"F": F, "W": state[TIED_KEY] if TIED_KEY in state else tied_weights(decoder)}
    return {"F": F, "W": _total(recurrent) if recurrent else np.zeros((decoder.shape[1],) * 2)}


def _total(arrays: list[np.ndarray]) -> np.ndarray:
    """Their sum at the soma. A single matrix is returned itself, so that a user's edit of it reaches the state."""
    return sum(map(at_soma, arrays[1:]), start=at_soma(arrays[0]))


def tied_weights(decoder: np.ndarray) -> np.ndarray:
    """W = -D^T D."""
    return -np.einsum("ji,ki->jk", decoder.T, decoder.T)
