"""Notice a field that outgrows the others, and a network that breaks up. docs/troubleshooting.md has the cause."""

import numpy as np

from ...circuit.config import Config
from ...support.sparse import Array, SparseArray

RUNAWAY_AT = "runaway_at"  # In a run's counters: the number of images after which a field was first too long.
RUNAWAY_FIRST = "runaway_first"  # In the counters if a test found a field too long while the loss had not risen.
# A field is too long at twice the next one's length. As several can run away at once, it is also too long at three
# times the length that 98% of the fields stay within. Sound runs on scenes reach 1.6 and 1.8 times.
TIMES_THE_NEXT, TIMES_MOST = 2.0, 3.0
FEWEST_NEURONS = 8  # With fewer, each may code something of another size.
NEAR_BEST = 1.03  # A network is healthy while its loss is within this factor of the run's best.
NEAR_MEAN = 0.9  # Above this share of the mean pattern's loss, a network has not learned.
ABOVE_BEST = 1.3
TIMES_SILENT = 2.0  # Only bursts make the loss much worse than it is without any spike.


def is_healthy(losses: np.ndarray) -> bool:
    """Whether the last of a run's test losses is about its best. Without a decoder they are NaN, and always are."""
    return not losses[-1] > NEAR_BEST * losses.min()


def has_risen(loss: float, best: float, mean_pattern_loss: float) -> bool:
    """Whether a loss is further above the run's best than tests scatter."""
    return loss > max(ABOVE_BEST * best, best + 0.1 * mean_pattern_loss)


def has_broken_up(losses: np.ndarray, mean_pattern_loss: float, silent_loss: float, has_outgrown: bool) -> bool:
    """Whether the last test shows that a network which had learned is now in bursts, or is about to be."""
    loss, best = losses[-1], losses[:-1].min()
    if best > NEAR_MEAN * mean_pattern_loss:
        return False
    return loss > TIMES_SILENT * silent_loss or (has_outgrown and has_risen(loss, best, mean_pattern_loss))


def field_lengths(decoder: Array) -> np.ndarray:
    """The length of each neuron's column of D."""
    if isinstance(decoder, SparseArray):
        return np.sqrt(np.bincount(decoder.coordinates[1], decoder.values**2, decoder.shape[1]))
    return np.linalg.norm(decoder, axis=0)


def outgrown_field(decoder: Array, pixel_variance: float) -> str:
    """A sentence that names the field that has outgrown the others, or nothing if none has."""
    lengths = field_lengths(decoder)
    if len(lengths) < FEWEST_NEURONS:
        return ""
    ranked = np.sort(lengths)[::-1]
    longest, second, most = ranked[0], ranked[1], ranked[1 + len(ranked) // 50]
    has_formed = longest**2 > pixel_variance  # After the first few spikes, the ratios are chance.
    if not has_formed or longest <= min(TIMES_THE_NEXT * second, TIMES_MOST * most):
        return ""
    return (
        f"The field of neuron {lengths.argmax()} has outgrown the others: its length is {longest:.2g}, "
        f"and the median {np.median(lengths):.2g}."
    )


def runaway_advice(config: Config) -> str:
    """Why such a field goes on growing, and the setting that stops it."""
    if config.settings.has_one_spike_per_step(config.circuit.main_population):
        return "If it goes on growing, the network will break into bursts. Try a larger du, or lower learning rates."
    return (
        "Such a field keeps growing if many neurons answer its spike in one step, until the network breaks into "
        "bursts. Train with one_spike_per_step=True, which prevents that."
    )
