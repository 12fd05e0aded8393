"""The F and W of a circuit's main population, from the weights of its projections."""

import numpy as np
from brian2 import Group

from ..description.circuit import Circuit
from ..description.dependencies import needed_for
from ..description.parts import Projection, Source
from ..description.state_keys import TIED_KEY, State
from .neuron_signals import dendrite_strings


def weights_of(state: State, projection: Projection) -> np.ndarray:
    return state[f"{projection.name}.{projection.weight}"]


def at_soma(weights: np.ndarray) -> np.ndarray:
    """Weights as neurons x sources, summed over the compartments if they have any."""
    return weights.sum(axis=1) if weights.ndim > 2 else weights


def transmits(projection: Projection) -> bool:
    """Whether a projection acts on the soma. On dendrites whose output ignores it, it only shapes learning."""
    dendrite = projection.dendrite
    if dendrite is None:
        return True
    potential = "drive" if projection.weight == "F" else "feedback"
    return potential in needed_for({"output"}, dendrite_strings(dendrite.equations).lines.values())


def main_decoder(state: State, circuit: Circuit) -> np.ndarray | None:
    """The weights D from the main population to the first input, if anything is decoded."""
    return state[circuit.decoders[0].key] if circuit.decoders else None


def input_projections(circuit: Circuit, inputs: int) -> list[Projection]:
    """The projections to the main population from the first input: as pixels, Poisson spikes or a group of its size."""

    def is_input(source: Source) -> bool:
        if isinstance(source, Group):
            return len(source) == inputs
        return circuit.input_of(source) in circuit.inputs[:1]

    name = circuit.main_population.name
    return [each for each in circuit.projections if each.population.name == name and is_input(each.source)]


def recurrent_projections(circuit: Circuit) -> list[Projection]:
    """The projections from the main population to itself."""
    name = circuit.main_population.name
    return [each for each in circuit.projections if each.population.name == each.source_name == name]


def effective_weights(state: State, circuit: Circuit) -> State:
    """F and W as the main population's somas see them. Without synapses from the first input, F is D^T."""
    decoder = main_decoder(state, circuit)
    if decoder is None:
        decoder = np.zeros((0, len(state[f"{circuit.main_population.name}.z"])))
    feedforward = [weights_of(state, each) for each in input_projections(circuit, len(decoder))]
    recurrent = [weights_of(state, each) for each in recurrent_projections(circuit) if transmits(each)]
    F = _total(feedforward) if feedforward else decoder.T
    if circuit.main_population.tied:
        return {"F": F, "W": state[TIED_KEY] if TIED_KEY in state else tied_weights(decoder)}
    return {"F": F, "W": _total(recurrent) if recurrent else np.zeros((decoder.shape[1],) * 2)}


def _total(arrays: list[np.ndarray]) -> np.ndarray:
    """Their sum at the soma. A single matrix is returned itself, so that a user's edit of it reaches the state."""
    return sum(map(at_soma, arrays[1:]), start=at_soma(arrays[0]))


def tied_weights(decoder: np.ndarray) -> np.ndarray:
    """W = -D^T D."""
    return -np.einsum("ji,ki->jk", decoder.T, decoder.T)
