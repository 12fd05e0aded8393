"""Which synapses and compartments exist. Nothing here makes an array of all that could."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...circuit.parts.local_wiring import Patches
from ...circuit.parts.state_keys import MASK, State
from ...circuit.strings import syntax
from ...circuit.strings.parsed import evaluate
from ...support.errors import DendbalError, explained, unknown
from ...support.notices import notice
from ...support.sparse import SparseArray, coordinates_of, indices_of, nonzero, places_in
from ...support.streams import Stream
from .memory import check_room
from .pair_blocks import possible_blocks
from .plan import Plan, PlannedProjection
from .synapse_ends import ends_of_synapses, units

PAIRS_AT_ONCE = 2**20
MOST_PAIRS = 2**38  # A condition takes about half an hour for this many.
SHORTEST_RUNS = 4  # Below this mean length, a loop over each run is slower than looking each target up.


def wired(plan: Plan, state: State | None = None) -> Plan:
    """The plan with the wiring of its sparse parts. The masks in a trained `state` take the place of `connect`."""
    masks = {}
    for projection in (each for each in plan.projections if each.connect is not None):
        mask = (state or {}).get(f"{projection.name}.{MASK}")
        if mask is not None and mask.shape == projection.shape:
            masks[projection.name] = nonzero(mask)
    if plan.wiring and all(np.array_equal(plan.wiring[name], mask) for name, mask in masks.items()):
        return plan
    wiring: dict[str, np.ndarray] = {}
    for projection in plan.projections:
        if projection.connect is not None and not projection.same_input:
            wiring[projection.name] = (
                masks[projection.name] if projection.name in masks else _connected(plan, projection)
            )
    seen = replace(plan, wiring=dict(wiring))
    for projection in (each for each in plan.projections if each.same_input):
        found = _decoded(seen, projection) if projection.weight == "D" else _sharing(seen, projection)
        if projection.name in masks:
            found = np.intersect1d(found, masks[projection.name], assume_unique=True)
        elif projection.connect is not None:
            found = _also_connected(plan, projection, found)
        wiring[projection.name] = found
    for population in plan.neurons:
        for dendrites in (each for each in population.dendrites.values() if each.is_sparse):
            reached = [units(seen, each)[1] for each in _driving(plan, population.name) if each.kind == dendrites.kind]
            wiring[dendrites.name] = np.unique(np.concatenate(reached))
            if not len(wiring[dendrites.name]):
                raise DendbalError(f"No synapse reaches {dendrites.name}, so it has no compartment.")
    return replace(plan, wiring=wiring)


def masks_of(plan: Plan) -> State:
    """The mask of each projection with a `connect`, as a state holds it."""
    return {
        f"{each.name}.{MASK}": SparseArray(each.shape, plan.wiring[each.name], np.broadcast_to(1.0, plan.count(each)))
        for each in plan.projections
        if each.connect is not None
    }


def pairs_of(plan: Plan, projection: PlannedProjection, in_delay_line: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The source and the neuron of each pair that has synapses on any compartments, ordered by source."""
    sources, targets = units(plan, projection)
    if in_delay_line:
        sources = ends_of_synapses(plan, projection)[0]
    neurons = projection.target.size
    return np.divmod(np.unique(sources * neurons + targets % neurons), neurons)


def is_sent_its_wiring(plan: Plan, projection: PlannedProjection) -> bool:
    """Whether the simulator gets a projection's synapses as it starts, ordered by their source and then by target.

    For synapses from a delay line that is another order than Brian2's, which the indices of a probe refer to.
    """
    return projection.is_sparse if projection.delay_steps is None else not plan.apparatus.reads(projection.name)


def has_all_autapses(plan: Plan, projection: PlannedProjection) -> bool:
    """Whether a projection of W gives each compartment, or each soma, a synapse from its own neuron."""
    if projection.source is not projection.target or not projection.is_sparse:
        return projection.source is projection.target
    row = math.prod(projection.shape[:-1])
    targets = plan.wiring[projection.group_name] if projection.group_name in plan.wiring else np.arange(row)
    autapses = targets % projection.target.size * row + targets
    return bool((places_in(plan.wiring[projection.name], autapses) >= 0).all())


def has_runs(plan: Plan, projection: PlannedProjection) -> bool:
    """Whether a sparse projection's first synapses mostly come in runs with consecutive targets."""
    if projection.delay_steps is not None:  # Neighbouring targets are reached from different copies of the source.
        return False
    first = replace(plan, wiring={**plan.wiring, projection.name: plan.wiring[projection.name][:100_000]})
    _, targets = ends_of_synapses(first, projection)
    return bool(len(targets) > SHORTEST_RUNS * np.count_nonzero(np.diff(targets) != 1))


# From `connect`


def _connected(plan: Plan, projection: PlannedProjection) -> np.ndarray:
    """The synapses that `connect` allows. On dendrites, a pair of neurons has one of W on each compartment."""
    neurons, connect = projection.target.size, projection.connect
    copies = math.prod(projection.shape) // (neurons * projection.sources)
    if isinstance(connect, Patches):
        pairs = _patches(plan, projection, connect)
    elif isinstance(connect, str):
        check_room(plan, copies * _fewest_pairs(plan, projection))
        found, count = [np.zeros(0, np.int64)], 0
        for targets, sources in _blocks(plan, projection):
            j, i = np.nonzero(_evaluated_in_block(plan, projection, targets, sources))
            found.append((i + sources.start) * neurons + j + targets.start)
            count += len(i)
            check_room(plan, copies * count)
        pairs = np.sort(np.concatenate(found))
    else:
        pairs = nonzero(_as_mask(projection, connect))
    check_room(plan, copies * len(pairs))
    if copies == 1:
        return pairs
    i, j = np.divmod(pairs, neurons)
    return np.sort(((i * copies * neurons + j)[:, None] + np.arange(copies) * neurons).ravel())


def _patches(plan: Plan, projection: PlannedProjection, patches: Patches) -> np.ndarray:
    source = projection.source.sender or projection.source
    shape, neurons = plan.shapes[source.pixels_of or next(iter(plan.shapes))], projection.target.size
    check_room(plan, patches.count(neurons, shape))
    pairs = patches.synapses(neurons, shape)
    if unseen := projection.sources - len(np.unique(pairs // neurons)):
        notice("wiring", f"No neuron sees {unseen:,} of the {projection.sources:,} pixels. Raise radius or neurons.")
    return pairs


def _as_mask(projection: PlannedProjection, connect: Any, shape: tuple[int, ...] | None = None) -> Any:
    """Checked booleans as targets x sources, or of another `shape`. In a sparse matrix, any value but zero counts."""
    shape = shape or (projection.target.size, projection.sources)
    if not isinstance(connect, SparseArray):
        with explained(f"the `connect` of {projection.name}"):
            connect = np.asarray(connect, dtype=None if getattr(connect, "dtype", None) == np.bool_ else float)
        is_boolean = connect.dtype == np.bool_ or ((connect == 0) | (connect == 1)).all()
        connect = np.broadcast_to(connect, shape) if is_boolean and not connect.ndim else connect
    if connect.shape != shape or not (isinstance(connect, SparseArray) or is_boolean):
        shape = (projection.target.size, projection.sources)
        raise DendbalError(f"`connect` of {projection.name} must be a condition, or booleans of the shape {shape}.")
    return connect


def _condition(plan: Plan, projection: PlannedProjection) -> tuple[str, dict[str, float]]:
    """The condition with the names of the projection's own constants, and the numbers that it reads."""
    condition = word_substitute(syntax.condition(projection.connect), projection.own_names)
    known = {**plan.namespace, **plan.values, "dt": plan.parameters.dt}
    known |= {"N_post": projection.target.size, "N_pre": projection.sources}
    means = {projection.target.name_of(value) for value in projection.target.shares}
    constants = {name: value for name, value in known.items() if not callable(value) and name not in means}
    built_in = {*DEFAULT_UNITS, *DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS, "i", "j"} - {"poisson", "randn", "timestep"}
    read = get_identifiers(condition)
    if strangers := read - constants.keys() - built_in:
        raise unknown(f"name in the `connect` of {projection.name}:", min(strangers), ["i", "j", *constants, "rand"])
    return condition, {name: float(constants[name]) for name in read & constants.keys()}


def _fewest_pairs(plan: Plan, projection: PlannedProjection) -> int:
    """A number of pairs that the condition all but surely exceeds, from a sample. It refuses a huge network at once."""
    pairs = projection.target.size * projection.sources
    if pairs <= 16 * PAIRS_AT_ONCE:
        return 0
    i, j = np.divmod(np.random.default_rng(0).integers(pairs, size=PAIRS_AT_ONCE), projection.target.size)
    hits = np.count_nonzero(_evaluated_for_pairs(plan, projection, i, j))
    return int(max(0, hits - 6 * math.sqrt(hits)) / PAIRS_AT_ONCE * pairs)


def _blocks(plan: Plan, projection: PlannedProjection) -> Iterator[tuple[range, range]]:
    """The targets and the sources of each block of pairs for which the condition has to be evaluated."""
    with explained(f"the `connect` of {projection.name}"):
        blocks = possible_blocks(*_condition(plan, projection), projection.sources, projection.target.size)
    pairs = sum(len(targets) * len(sources) for targets, sources in blocks)
    if pairs > MOST_PAIRS:
        raise DendbalError(
            f"The `connect` of {projection.name} would have to be tried for {pairs:,} pairs, and the limit is "
            f"{MOST_PAIRS:,}. Give the synapses as one of SciPy's sparse matrices."
        )
    for targets, sources in blocks:
        rows = max(1, PAIRS_AT_ONCE // len(sources))
        yield from ((targets[first : first + rows], sources) for first in range(0, len(targets), rows))


def _evaluated_in_block(plan: Plan, projection: PlannedProjection, targets: range, sources: range) -> np.ndarray:
    """Where the condition holds, as targets x sources. A pair's draws do not depend on the block that it is in."""

    def draw(stream: np.random.PCG64) -> np.ndarray:
        generator = np.random.Generator(stream.advance(targets.start * projection.sources + sources.start))
        if len(sources) == projection.sources:
            return generator.random((len(targets), len(sources)))
        draws = np.empty((len(targets), len(sources)))
        for row in draws:
            generator.random(out=row)
            stream.advance(projection.sources - len(sources))
        return draws

    i, j = np.arange(sources.start, sources.stop), np.arange(targets.start, targets.stop)
    return _evaluated(plan, projection, i, j[:, None], draw)


def _evaluated_for_pairs(plan: Plan, projection: PlannedProjection, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Whether the condition holds for each of a list of pairs, which draw in their order."""
    return _evaluated(plan, projection, i, j, lambda stream: np.random.Generator(stream).random(len(i)))


def _evaluated(
    plan: Plan,
    projection: PlannedProjection,
    i: np.ndarray,
    j: np.ndarray,
    draw: Callable[[np.random.PCG64], np.ndarray],
) -> np.ndarray:
    """The condition on pairs. Each rand() has its own stretch of one stream, from which `draw` takes its numbers."""
    shape = np.broadcast_shapes(i.shape, j.shape)
    starts = itertools.count(0, projection.target.size * projection.sources)

    def rand(_: object = None) -> np.ndarray:
        return draw(np.random.PCG64([Stream.MASKS, plan.seed, *projection.name.encode()]).advance(next(starts)))

    condition, values = _condition(plan, projection)
    with explained(f"the `connect` of {projection.name}"):
        found = evaluate(condition, values | {"i": i, "j": j, "rand": rand})
    return _as_mask(projection, np.broadcast_to(found, shape), shape)


def _also_connected(plan: Plan, projection: PlannedProjection, synapses: np.ndarray) -> np.ndarray:
    """Those of the synapses whose pair of neurons `connect` allows."""
    neurons = projection.target.size
    j, *_, i = coordinates_of(synapses, projection.shape)
    pairs, of_synapse = np.unique(i * neurons + j, return_inverse=True)
    if isinstance(projection.connect, str):
        is_allowed = _evaluated_for_pairs(plan, projection, *np.divmod(pairs, neurons)) > 0
    else:
        is_allowed = places_in(nonzero(_as_mask(projection, projection.connect)), pairs) >= 0
    return synapses[is_allowed[of_synapse]]


# From what neurons see


def _driving(plan: Plan, population: str) -> list[PlannedProjection]:
    return [each for each in plan.projections if each.weight == "F" and each.target.name == population]


def _origin(projection: PlannedProjection) -> str:
    """The input or the population that a projection carries, whatever Poisson units or delays lie between."""
    source = projection.source.sender or projection.source
    return source.pixels_of or source.name


def _sight(plan: Plan, projections: list[PlannedProjection], origin: str) -> np.ndarray:
    """Rows of a pixel and a unit that sees it through any of the projections, ordered by pixel."""
    found = [np.column_stack(units(plan, each)) for each in projections if _origin(each) == origin]
    return np.unique(np.vstack(found), axis=0) if len(found) > 1 else found[0] if found else np.zeros((0, 2), int)


def _decoded(plan: Plan, decoder: PlannedProjection) -> np.ndarray:
    """A local decoder's synapses: from each neuron to the pixels that it sees."""
    origin = decoder.target.copied_from or decoder.target.name
    driving = _driving(plan, decoder.source.name)
    pixels, targets = _sight(plan, driving, origin).T
    if not len(pixels):  # It decodes an input that reaches it only through other neurons.
        return np.arange(math.prod(decoder.shape))
    return np.unique(indices_of((pixels, targets % decoder.source.size), decoder.shape))


def _sharing(plan: Plan, projection: PlannedProjection) -> np.ndarray:
    """The synapses from each neuron to the compartments, or the somas, with which it shares an input."""
    source, neurons = projection.source.sender or projection.source, projection.target.size
    of_target = [each for each in _driving(plan, projection.target.name) if projection.kind in ("", each.kind)]
    row, found = math.prod(projection.shape[:-1]), []
    for origin in dict.fromkeys(map(_origin, of_target)):
        pixels, targets = _sight(plan, of_target, origin).T
        their_pixels, senders = _sight(plan, _driving(plan, source.name), origin).T
        first = np.searchsorted(pixels, their_pixels)
        counts = np.searchsorted(pixels, their_pixels, side="right") - first
        check_room(plan, int(counts.sum()))
        # Each sender of a pixel meets the run of targets that see the same pixel.
        places = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        found.append(
            np.repeat(senders % source.size * row, counts) + (targets if projection.kind else targets % neurons)[places]
        )
    synapses = np.unique(np.concatenate(found)) if found else np.zeros(0, np.int64)
    if not len(synapses):
        raise DendbalError(
            f"same_input leaves {projection.name} no synapse: no projection of F brings '{source.name}' an input that "
            f"{projection.group_name} gets too."
        )
    return synapses
