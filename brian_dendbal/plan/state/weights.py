"""The F and W of a circuit's main population, from the weights of its projections."""

import numpy as np
from brian2 import Group

from ...circuit.parts.circuit import Circuit
from ...circuit.parts.parts import Projection, Source
from ...circuit.parts.state_keys import TIED_KEY, State
from ...circuit.strings.dependencies import needed_for
from ...definition.synapses import tied_weights
from ...support.sparse import Array, SparseArray, added_up, dense, indices_of, transposed
from ..parts.neuron_signals import dendrite_strings


def weights_of(state: State, projection: Projection) -> Array:
    return state[f"{projection.name}.{projection.weight}"]


def at_soma(weights: Array) -> Array:
    """Weights as neurons x sources, summed over the compartments if they have any."""
    if weights.ndim == 2:
        return weights
    if not isinstance(weights, SparseArray):
        return weights.sum(axis=1)
    shape, (neurons, _, sources) = weights.shape[::2], weights.coordinates
    return added_up(shape, indices_of((neurons, sources), shape), weights.values)


def transmits(projection: Projection) -> bool:
    """Whether a projection acts on the soma. On dendrites whose output ignores it, it only shapes learning."""
    dendrite = projection.dendrite
    if dendrite is None or not projection.adds_to_potential:
        return True
    potential = "drive" if projection.weight == "F" else "feedback"
    return potential in needed_for({"output"}, dendrite_strings(dendrite.equations).lines.values())


def main_decoder(state: State, circuit: Circuit) -> Array | None:
    """The weights D from the main population to the first input, if anything is decoded."""
    return state[circuit.decoders[0].key] if circuit.decoders else None


def input_projections(circuit: Circuit, inputs: int) -> list[Projection]:
    """The projections to the main population from the first input: as pixels, Poisson spikes or a group of its size."""

    def is_input(source: Source) -> bool:
        if isinstance(source, Group):
            return len(source) == inputs
        return circuit.input_of(source) in circuit.inputs[:1]

    name = circuit.main_population.name
    return [each for each in _of_F_and_W(circuit) if each.population.name == name and is_input(each.source)]


def recurrent_projections(circuit: Circuit) -> list[Projection]:
    """The projections from the main population to itself."""
    name = circuit.main_population.name
    return [each for each in _of_F_and_W(circuit) if each.population.name == each.source_name == name]


def _of_F_and_W(circuit: Circuit) -> list[Projection]:
    return [projection for projection in circuit.projections if projection.adds_to_potential]


def effective_weights(state: State, circuit: Circuit) -> State:
    """F and W as the main population's somas see them."""
    return {"F": effective_F(state, circuit), "W": effective_W(state, circuit)}


def _decoder_or_none(state: State, circuit: Circuit) -> Array:
    """The main population's D, which has no rows if nothing is decoded."""
    decoder = main_decoder(state, circuit)
    return np.zeros((0, len(state[f"{circuit.main_population.name}.z"]))) if decoder is None else decoder


def effective_F(state: State, circuit: Circuit) -> Array:
    """The main population's weights from the first input. Without any, they are D^T."""
    decoder = _decoder_or_none(state, circuit)
    projections = input_projections(circuit, len(decoder))
    acting = [*filter(transmits, projections)] or projections  # Those that only shape learning add nothing to others.
    feedforward = [weights_of(state, each) for each in acting]
    return _total(feedforward) if feedforward else transposed(decoder)


def effective_W(state: State, circuit: Circuit) -> Array:
    """The main population's weights from itself that act on its somas."""
    if circuit.main_population.tied:
        return state[TIED_KEY] if TIED_KEY in state else tied_weights(state["D"])
    recurrent = [weights_of(state, each) for each in recurrent_projections(circuit) if transmits(each)]
    neurons = _decoder_or_none(state, circuit).shape[1]
    return _total(recurrent) if recurrent else SparseArray((neurons, neurons), np.zeros(0, np.int64), np.zeros(0))


def _total(arrays: list[Array]) -> Array:
    """Their sum at the soma. A single matrix is returned itself, so that a user's edit of it reaches the state."""
    matrices = [at_soma(array) for array in arrays]
    sparse = [matrix for matrix in matrices if isinstance(matrix, SparseArray)]
    if len(sparse) == len(matrices) > 1:
        indices, values = (np.concatenate([getattr(x, name) for x in sparse]) for name in ("indices", "values"))
        return added_up(sparse[0].shape, indices, values)
    return matrices[0] if len(matrices) == 1 else np.sum([dense(matrix) for matrix in matrices], axis=0)
