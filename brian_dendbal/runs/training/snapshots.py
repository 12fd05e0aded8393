"""The weights over the course of learning."""

from collections.abc import Mapping

import numpy as np

from ...circuit.config import Config
from ...circuit.parts.state_keys import State
from ...plan.parts.plan import Plan
from ...plan.state.weights import effective_weights
from ...support.errors import DendbalError
from ...support.sparse import dense

MAX_VALUES = 50_000_000


def snapshot_positions(config: Config) -> np.ndarray:
    """Evenly spaced numbers of images. The first is before training."""
    if not config.parameters.snapshots:
        return np.zeros(0, int)
    return np.unique(np.linspace(0, config.parameters.images, config.parameters.snapshots).round().astype(int))


def check_snapshots(plan: Plan, config: Config) -> None:
    """Refuse more snapshots than a run may hold."""
    inputs, neurons = plan.inputs, plan.main_population.size
    size = 2 * inputs * neurons + neurons**2 + 1  # F, D, W and the number of images.
    if len(snapshot_positions(config)) * size > MAX_VALUES:
        raise DendbalError(f"snapshots is limited to {MAX_VALUES:,} values: {MAX_VALUES // size:,} of this network.")


def with_snapshot(
    taken: Mapping[str, np.ndarray], config: Config, state: State, images: int
) -> Mapping[str, np.ndarray]:
    """The snapshots with a new one, if one is due. Beyond the number asked for, one goes where they are densest."""
    if images not in snapshot_positions(config):
        return taken
    new = {"images": np.array(images), **effective_weights(state, config.circuit)}
    if config.circuit.decoders:
        new["D"] = state[config.circuit.decoders[0].key]
    new = {name: dense(array) for name, array in new.items()}
    most = len(snapshot_positions(config))
    stacks = {name: np.concatenate([taken.get(name, x[None][:0]), x[None]]) for name, x in new.items()}
    places = stacks["images"]
    if len(places) > most:
        dropped = 1 + np.argmin(places[2:] - places[:-2])
        stacks = {name: np.delete(stack, dropped, axis=0) for name, stack in stacks.items()}
    return stacks
