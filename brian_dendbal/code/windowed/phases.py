"""When the windowed form does its work: as a window opens, as a spike arrives, and as the window closes.

Opening and closing are events of the step count. A second, slower clock would drift out of order after 64 s.
"""

from dataclasses import replace
from enum import IntEnum, auto

from ...plan.parts.kernels import SILENT, WINDOW_CLOSES
from ..stepwise.network_code import ARRIVAL, STEP_START, Event, Phase

WINDOW_OPENS = "win_opens"
WINDOW_END = "after_end"
IS_ACTIVE = f"abs(z) > {SILENT}"


class Opening(IntEnum):
    """The order at the start of a step, before the stepwise work."""

    COUNT = auto()
    DETECT = auto()
    NOTE = auto()  # The last step's spikes arrive, in these three phases.
    TRANSMIT = auto()
    RAISE_LEVEL = auto()
    OPEN_GROUPS = auto()
    OPEN_SYNAPSES = auto()


class Closing(IntEnum):
    """The order at the end of a window's last step."""

    DETECT = auto()
    GATHER = auto()
    TALLY = auto()
    SHARE = auto()
    LEARN_FEEDBACK = auto()
    HALFWAY = auto()  # These two come later, because they read sums that are gathered while the feedback learns.
    LEARN_DRIVE = auto()
    FINISH = auto()


OPENS = Event("open", f"{WINDOW_OPENS} > 0", STEP_START, Opening.DETECT, is_common=True)
CLOSES = Event("close", f"{WINDOW_CLOSES} > 0", WINDOW_END, Closing.DETECT, is_common=True)
# The same for the neurons that are not silent.
OPENS_ACTIVE = replace(OPENS, name="open_active", condition=f"{OPENS.condition} and {IS_ACTIVE}", gate=WINDOW_OPENS)
CLOSES_ACTIVE = replace(
    CLOSES, name="close_active", condition=f"{CLOSES.condition} and win_sum_z_z != 0", gate=WINDOW_CLOSES
)

# On groups.
RAISE_LEVEL = Phase("arrive", STEP_START, Opening.RAISE_LEVEL, ARRIVAL)
OPEN_GROUP = Phase("open", STEP_START, Opening.OPEN_GROUPS, OPENS)
SHARE = Phase("share", WINDOW_END, Closing.SHARE, CLOSES, sets_shared=True)
CLOSE_GROUP = Phase("close", WINDOW_END, Closing.FINISH, CLOSES)

# On synapses.
NOTE = Phase("note", STEP_START, Opening.NOTE, ARRIVAL, writes_sparse=True)
NOTE_TARGET = Phase("note_post", STEP_START, Opening.NOTE, ARRIVAL, on_target=True)
TRANSMIT = Phase("transmit", STEP_START, Opening.TRANSMIT, ARRIVAL)
OPEN_SYNAPSES = Phase("open", STEP_START, Opening.OPEN_SYNAPSES, OPENS)
CARRY = Phase("carry", STEP_START, Opening.OPEN_SYNAPSES, OPENS_ACTIVE)  # Traces that last from the window before.
GATHER = Phase("gather", WINDOW_END, Closing.GATHER, CLOSES_ACTIVE)
TALLY = Phase("tally", WINDOW_END, Closing.TALLY, CLOSES)
GATHER_FOR_LOSS = replace(GATHER, only_measures=True)
_LEARN = Phase("learn", WINDOW_END, Closing.LEARN_FEEDBACK, CLOSES, event_if_skipping=CLOSES_ACTIVE, learns=True)
LEARN = {"feedback": _LEARN, "drive": replace(_LEARN, order=Closing.LEARN_DRIVE)}
HALFWAY = replace(_LEARN, name="halfway", order=Closing.HALFWAY)
