"""All that crosses from the Python that describes a network to the C++ that runs it.

The package's device has fast loops for objects of a regular layout. Each object that `builder` makes says what its
layout is, and has a `Kernel` for each piece of its code. The device and its templates read these and the names below,
and infer nothing from the spelling of a name. This module imports nothing, so that the device can load first.
"""

from dataclasses import dataclass

# Brian2 objects.
CLOCK = "model_clock"
CONTROL = "control"
IMAGES = "win_images"  # A TimedArray with one row for each image.
TABLE = "win_table"  # A TimedArray with one row for each step of a presentation.
SPIKES = "win_spikes_of_"  # With a population's name after it, the simulator's SpikeMonitor of that population.
PROBE = "win_probe_"  # With a number after it, the StateMonitor of an experiment's probe.

# Variables of the control group.
LEARNING = "learning"  # 1 or 0. It switches all plasticity.
STEP_IN_IMAGE = "win_phase"  # The step within the presentation.
WINDOW_CLOSES = "win_closes"  # 1 in a window's last step.
FIRST_IMAGE = "win_first_image"  # The number of the image in the first row of IMAGES.
CLOCK_OFFSET = "win_clock_offset"  # The step in which image 0 would begin. Only a trial moves it from zero.
IMAGE_ENDS = "win_image_ends"  # 1 in a presentation's last step.
LAST_IMAGE = "win_last_image"  # Schedules go no further than this image.
FIRST_SAMPLE = "win_first_sample"  # An experiment's probes take a sample in this step,
SAMPLE_EVERY = "win_sample_every"  # and then at this interval in steps.

# Variables of groups and synapses.
TRACE = "z"
SQUARED_ERROR = "squared_error"  # Of each input, summed over the steps.
DENDRITES_NEURON = "win_soma"  # On a dendrite, the index of its neuron.
STIMULUS = "win_stimulus"  # What an experiment adds to a unit's drive.
INTACT = "win_intact"  # 0 for a neuron that the parameter `silence` names, and 1 for the others.
SILENCED = "win_silenced"  # 1 for a neuron that an experiment keeps from firing.
SYNAPSES_NEURON = "soma_index"  # On a synapse onto a dendrite, the same.
INFLOW = "win_inflow"  # A coupled compartment's drive plus feedback,
SPREAD = "win_spread"  # and the share of it that a synapse of the cable adds to its target.

# Variables of a probe: the indices that it records, and its samples.
CHOSEN, SAMPLES = "win_chosen", "win_samples"

# What is left of a spike after 37 time constants is lost in rounding beside a new one. Such a source is silent.
SILENT = 1e-16
ROWS_AT_ONCE = 4  # They read and write their targets once, and keep more of the memory's channels busy.
MAX_THREADS = 8


@dataclass(frozen=True)
class Rows:
    """Synapses in rows: each source, in order, contacts `length` consecutive targets."""

    length: int
    neurons: int  # Target number n belongs to the neuron n % neurons.
    weight: str = ""

    # Only standalone/deferred.py sets the rest.
    is_bare: bool = False  # There are no index arrays.
    sparse_variables: tuple[str, ...] = ()  # These have no array. C++ keeps them for the sources that fire.
    is_symmetric: bool = False  # C++ adds each change to the mirror image too.
    deferred_on: str = ""  # The dendrites with whose other work all work on these synapses waits.
    summed_in: str = ""  # The synapses that hold the sum of these weights over each neuron's compartments.


@dataclass(frozen=True)
class Sparse:
    """Synapses that are ordered by source and then by target, with at most one for each pair."""

    weight: str
    has_runs: bool  # Whether a source's targets are mostly consecutive.

    # Only standalone/deferred.py sets the rest, as for Rows.
    is_bare: bool = False  # The program is sent its synapses when it starts, so that one build serves any wiring.
    sparse_variables: tuple[str, ...] = ()  # These have no array. C++ keeps them for one block at a time.
    deferred_on: str = ""
    summed_in: str = ""
    packed: tuple[str, ...] = ()  # While the program runs, these lie side by side in one record for each synapse.


@dataclass(frozen=True)
class Compartments:
    """Dendrites in blocks: unit n belongs to the neuron n % neurons."""

    neurons: int


@dataclass(frozen=True)
class Converging:
    """One synapse from each source n to the target n % N_post."""


@dataclass(frozen=True)
class Bands:
    """The cable's synapses, ordered by target. Each band of `neurons` has one weight, and consecutive ends."""

    neurons: int


Layout = Rows | Sparse | Compartments | Converging | Bands


@dataclass(frozen=True)
class Kernel:
    """What the device may assume about one piece of the package's code."""

    event: str = ""  # The code does nothing in a step without this event.
    gate: str = ""  # For the detection of an event, a control variable that is 0 whenever there is none.
    integrates_somas: bool = False  # It is the step of the neurons' own equations.
    many_sources: bool = False  # It usually runs for most sources at once.
    skips_silent: bool = False  # It adds or changes nothing for a source whose trace is below SILENT.
    writes_sparse: bool = False  # It writes the `sparse_variables`, which other code only reads.
    learns: bool = False  # It changes the weights at a window's end, and may be left out while learning is off,
    clears_notes: bool = False  # unless it also sets notes to zero that go on being written.
    only_measures: bool = False  # It serves the loss alone, and may be left out while training.
