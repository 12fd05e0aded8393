"""What `radius` does to a circuit: each neuron sees a patch of the image, and meets those whose patches overlap."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...support.errors import DendbalError
from ...support.sparse import indices_of
from .circuit import Circuit
from .parts import Dendrite, Neuron, Population, Projection, Rule
from .tools import SOURCES, Tool

# A tied population has no synapses of its own to leave out, so `tied` is missing.
RADIUS = Tool(
    "radius",
    {
        Circuit: "name projections decode constants initial preset local_decoders fitted",
        Projection: "source target rule name eta constants initial connect weight clustered delay same_input",
        Rule: "equations on_pre on_post bounds constants delivers pre_delay on_image",
        Population: "name size neuron dendrite compartments rate tau du eta_T one_spike_per_step",
        Neuron: "equations threshold reset refractory method on_image",
        Dendrite: "equations compartments",
        **SOURCES,
    },
)


@dataclass(frozen=True)
class Patches:
    """A `connect` from an input: all channels of the pixels within `radius` rows and columns of each neuron."""

    radius: int

    def count(self, neurons: int, shape: tuple[int, ...]) -> int:
        """At most this many synapses."""
        height, width, channels = _as_image(shape)
        return neurons * min(height, 2 * self.radius + 1) * min(width, 2 * self.radius + 1) * channels

    def synapses(self, neurons: int, shape: tuple[int, ...]) -> np.ndarray:
        """Their indices in an array of neurons x pixels."""
        height, width, channels = _as_image(shape)
        row, column = _grid(neurons, height, width)
        down, across = (np.arange(-reach, reach + 1) for reach in (min(self.radius, height), min(self.radius, width)))
        rows, columns = row[:, None] + down, column[:, None] + across
        is_inside = ((rows >= 0) & (rows < height))[:, :, None] & ((columns >= 0) & (columns < width))[:, None, :]
        neuron, near_row, near_column = np.nonzero(is_inside)
        place = rows[neuron, near_row] * width + columns[neuron, near_column]
        pixels = (place[:, None] * channels + np.arange(channels)).ravel()
        return np.sort(indices_of((np.repeat(neuron, channels), pixels), (neurons, math.prod(shape))))


def _as_image(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """The height, the width and the channels. A flat pattern is one row."""
    return (1, shape[0], 1) if len(shape) == 1 else (shape[0], shape[1], math.prod(shape[2:]))


def _grid(neurons: int, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixel at which each neuron sits. They fill rows that are about as far apart as the neurons within one."""
    rows = int(np.clip(round(math.sqrt(neurons * height / width)), 1, neurons))
    row = np.arange(neurons) * rows // neurons
    lengths, place = np.bincount(row)[row], np.arange(neurons) - np.searchsorted(row, row)
    return ((row + 0.5) * height / rows).astype(int), ((place + 0.5) * width / lengths).astype(int)


def with_local_wiring(circuit: Circuit, radius: int) -> Circuit:
    """The circuit in which the main population sees patches of the first input, and is wired and decoded to match."""
    main = circuit.main_population
    RADIUS.check(circuit, advice="radius needs synapses of its own from the input, as 'simultaneous' has.")
    projections = []
    for projection in circuit.projections:
        if projection.population.name == main.name and circuit.input_of(projection.source) in circuit.inputs[:1]:
            if projection.connect is not None:
                raise RADIUS.refusal(Projection, "connect", projection.name, "It sets that mask itself.")
            if projection.weight != "F":
                raise RADIUS.refusal(Projection, "weight", projection.name, "The input must arrive through F.")
            projection = replace(projection, connect=Patches(radius))
        elif projection.population.name == projection.source_name == main.name and projection.weight == "W":
            projection = replace(projection, same_input=True)
        projections.append(projection)
    if not any(isinstance(projection.connect, Patches) for projection in projections):
        raise DendbalError(f"radius needs a projection from an input to '{main.name}'.")
    return replace(circuit, projections=projections, local_decoders=bool(circuit.decoders))
