"""Refuse a network that is too large for this machine."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path

from ...support.errors import DendbalError
from .plan import Plan

# The peak of a training run: the simulator's arrays, and the copies for a checkpoint and for the check of loads.
BYTES_PER_SYNAPSE = 72
BYTES_PER_SPARSE_SYNAPSE = 112  # It also has indices, in Python and in the simulator.


def check_fits(plan: Plan, copies: int = 1) -> None:
    """Refuse a network that the memory, or Brian2's 32-bit indices, cannot hold."""
    check_room(plan, 0, copies)


def check_room(plan: Plan, more: int, copies: int = 1) -> None:
    """The same before `more` sparse synapses are added."""
    synapses = plan.synapses + more
    sparse = more + sum(plan.count(projection) for projection in plan.projections if projection.is_sparse)
    needed = copies * ((synapses - sparse) * BYTES_PER_SYNAPSE + sparse * BYTES_PER_SPARSE_SYNAPSE)
    present = memory()
    if needed > present or synapses >= 2**31:
        neurons = sum(population.size for population in plan.neurons)
        raise DendbalError(
            f"{neurons:,} neurons with {plan.inputs:,} inputs have "
            f"{synapses:,} synapses{' or more' * bool(more)} in scheme '{plan.name}' and need about "
            f"{needed / 1e9:,.1f} GB{f' in {copies} jobs' if copies > 1 else ''}. The limits are this "
            f"machine's {present / 1e9:.1f} GB of memory and 2^31 synapses. "
            "Use fewer neurons or compartments, a `radius`, or the analytic scheme."
        )


@functools.cache
def memory() -> int:
    """The bytes of the machine's memory, or those that a container or a job is limited to."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *cgroup_limits()])


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control group and of all above it. SLURM sets a job's some levels up."""
    for line in ["0::/", *_text_of(root / "proc/self/cgroup").splitlines()]:
        _, controllers, group = line.split(":", 2)
        if not controllers:  # Version 2 has one tree for all controllers.
            tree, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            tree, name = root / "sys/fs/cgroup" / controllers, "memory.limit_in_bytes"
        else:
            continue
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            limit = _text_of(tree / folder / name).strip()
            if limit.isdigit():  # Without a limit it is "max", and a container does not show the groups above its own.
                yield int(limit)


def _text_of(path: Path) -> str:
    """A system file's text, which is empty on a system that lacks the file."""
    try:
        return path.read_text()
    except OSError:
        return ""
