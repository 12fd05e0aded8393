"""Which synapses and compartments exist. A projection's mask is neurons x compartments x sources; a soma is one."""

import math

import numpy as np

import brian_dendbal as db

from .strings import Expression


def name_of(part):
    return getattr(part, "name", str(part))


class Wiring:
    """`shapes` has the shape of each input. `drawn` is a state with the masks that were drawn at random."""

    def __init__(self, circuit, parameters, shapes, drawn):
        self.circuit, self.parameters, self.shapes = circuit, parameters, shapes
        self.masks = {each.name: self._connected(each, drawn) for each in circuit.projections}
        for projection in circuit.projections:
            if self._has_same_input(projection):
                self.masks[projection.name] = self.masks[projection.name] & self._sharing(projection)

    def size(self, part):
        if isinstance(part, db.Population):
            return part.size or self.parameters.neurons
        return math.prod(self.shapes[self.origin(part)])

    def origin(self, source):
        """The name of a source. Units that fire for an input stand for that input."""
        if isinstance(source, db.Poisson | db.Recorded):
            return source.input.name if source.input else next(iter(self.shapes))
        return name_of(source)

    def onto(self, population, kind, weight):
        """The projections of F or W onto one kind of dendrite, onto the soma for "", or onto any place for None."""
        found = [x for x in self.circuit.projections if x.population.name == population.name and x.weight == weight]
        return [x for x in found if kind in (None, x.kind)]

    def compartments(self, population, kind):
        if not kind:
            return 1
        given = population.kinds[kind].compartments or population.compartments or self.parameters.compartments
        return given or max((self.size(each.source) for each in self.onto(population, kind, "F")), default=1)

    def existing_compartments(self, population, kind):
        """If all W on a kind of dendrite has same_input, compartments without an input do not exist."""
        inhibition = self.onto(population, kind, "W")
        exists = np.zeros((self.size(population), self.compartments(population, kind), 1), bool)
        if (
            not inhibition
            or population.kinds[kind].coupling is not None
            or not all(map(self._has_same_input, inhibition))
        ):
            return ~exists
        for projection in self.onto(population, kind, "F"):
            exists |= self.masks[projection.name].any(axis=2, keepdims=True)
        return exists

    def decoded(self, name, population):
        """The mask of a decoder, as pixels x neurons. A population that sees none of the pixels decodes them all."""
        seen = self._seen(population, name, math.prod(self.shapes[name])).T
        is_local = self.circuit.local_decoders or self.parameters.radius is not None
        return seen if is_local and seen.any() else np.ones_like(seen)

    def _connected(self, projection, drawn):
        """The mask before same_input."""
        neurons, sources = self.size(projection.population), self.size(projection.source)
        connect = projection.connect
        if self._is_local(projection) and projection.weight == "F":
            connect = patches(neurons, self.shapes[self.origin(projection.source)], self.parameters.radius)
        elif isinstance(connect, str) and "rand" in Expression(connect).names:
            given = np.asarray(drawn[f"{projection.name}.connected"], bool)
            connect = given.any(axis=1) if given.ndim == 3 else given
        elif isinstance(connect, str):
            connect = Expression(connect)(dict(i=np.arange(sources), j=np.arange(neurons)[:, None]))
        elif hasattr(connect, "indices"):  # A Projection keeps a SciPy matrix as a run's file does.
            flat = np.bincount(connect.indices, connect.values, neurons * sources)
            connect = flat.reshape((neurons, sources), order="F")
        pairs = np.broadcast_to(True if connect is None else np.asarray(connect, bool), (neurons, sources))
        count = self.compartments(projection.population, projection.kind)
        if projection.weight != "F":
            return pairs[:, None].repeat(count, axis=1)
        # Each source of F contacts one compartment. For up to 2 x 2 pixels, the Z-shaped curve is their order.
        return pairs[:, None] & (np.arange(sources) * min(count, sources) // sources == np.arange(count)[:, None])

    def _is_local(self, projection):
        """Whether `radius` acts on it: it reaches the main population, from the first input or from that population."""
        main = self.circuit.main_population.name
        source = main if projection.weight == "W" else next(iter(self.shapes))
        ends = (self.origin(projection.source), projection.population.name)
        return self.parameters.radius is not None and ends == (source, main)

    def _has_same_input(self, projection):
        return projection.same_input or (projection.weight == "W" and self._is_local(projection))

    def _seen(self, population, origin, size):
        """Which of a source's units each neuron sees through a projection of F."""
        seen = np.zeros((self.size(population), size), bool)
        for projection in self.onto(population, None, "F"):
            if self.origin(projection.source) == origin:
                seen |= self.masks[projection.name].any(axis=1)
        return seen

    def _sharing(self, projection):
        """The sources that see the compartment's input, or on a soma any of its inputs."""
        sharing = np.zeros_like(self.masks[projection.name])
        for feeding in self.onto(projection.population, projection.kind or None, "F"):
            inputs = self.masks[feeding.name]
            inputs = inputs if projection.kind else inputs.any(axis=1, keepdims=True)
            sharing |= inputs @ self._seen(projection.source, self.origin(feeding.source), inputs.shape[2]).T
        return sharing


def patches(neurons, shape, radius):
    """Neurons x pixels: those within `radius` rows and columns of each neuron's place on an even grid."""
    height, width = shape if len(shape) == 2 else (1, *shape)
    rows = min(max(round(math.sqrt(neurons * height / width)), 1), neurons)
    mask, (down, across) = [], np.indices((height, width))
    for row, members in enumerate(np.bincount(np.arange(neurons) * rows // neurons)):
        for place in range(members):
            y, x = int((row + 0.5) * height / rows), int((place + 0.5) * width / members)
            mask.append(((abs(down - y) <= radius) & (abs(across - x) <= radius)).ravel())
    return np.array(mask)
