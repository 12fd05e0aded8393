"""Refuse a network that is too large for this machine."""

import os
from pathlib import Path

from ..errors import DendbalError
from .plan import Plan

# Weights, sums and indices in the simulator, and the copies that a checkpoint makes.
BYTES_PER_SYNAPSE = 72


def check_fits(plan: Plan, copies: int = 1) -> None:
    """Refuse a network that the memory, or Brian2's 32-bit indices, cannot hold."""
    check_room(plan, 0, copies)


def check_room(plan: Plan, more: int, copies: int = 1) -> None:
    """The same before `more` synapses are added."""
    synapses = plan.synapses + more
    needed, present = copies * synapses * BYTES_PER_SYNAPSE, memory()
    if needed > present or synapses >= 2**31:
        neurons = sum(population.size for population in plan.neurons)
        raise DendbalError(
            f"{neurons:,} neurons with {plan.inputs:,} inputs have "
            f"{synapses:,} synapses{' or more' * bool(more)} in scheme '{plan.name}' and need about "
            f"{needed / 1e9:,.1f} GB{f' in {copies} jobs' if copies > 1 else ''}. The limits are this "
            f"machine's {present / 1e9:.1f} GB of memory and 2^31 synapses. "
            "Use fewer neurons or compartments, a `radius`, or the analytic scheme."
        )


def memory() -> int:
    """The bytes of the machine's memory, or those that a container or a job is limited to."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
