"""Which of the package's code gets one of the fast templates, by the layout that its object declares."""

from collections.abc import Mapping

from brian2 import BrianObject, get_device
from brian2.synapses.synapses import SynapticPathway

from ..plan.parts.kernels import Bands, Compartments, Converging, Kernel, Layout, Rows, Sparse
from ..support import brian_compat
from ..support.errors import DendbalError


def layout_of(owner: BrianObject) -> Layout | None:
    """The layout of a group, of synapses, or of a pathway's synapses."""
    return getattr(getattr(owner, "synapses", owner), "win_layout", None)


def kernel_of(owner: BrianObject, code_object_name: str) -> Kernel | None:
    """What is known of a piece of the package's code. A script's own code has no kernel."""
    kernels = getattr(getattr(owner, "synapses", owner), "win_kernels", {})
    return kernels.get(brian_compat.runner_name(code_object_name))


def choose_template(owner: BrianObject, kernel: Kernel | None, template: str, options: Mapping[str, object]) -> str:
    """The template to use in place of Brian2's `template`. A script's own code keeps Brian2's."""
    layout = layout_of(owner)
    if template == "synapses_create_generator" and isinstance(layout, Rows | Sparse) and layout.is_bare:
        return "bare_rows" if isinstance(layout, Rows) else "no_synapses"
    if kernel is None:
        return template
    if template == "statemonitor":
        return "samples"
    if template in ("threshold", "reset"):
        return f"vector_{template}"
    if template == "summed_variable" and isinstance(layout, Converging):
        return "converging_sum"
    if template == "summed_variable" and isinstance(layout, Bands):
        return "bands"
    if template == "stateupdate" and isinstance(layout, Compartments):
        return "compartments"
    if template == "stateupdate" and kernel.integrates_somas:
        return "neurons"
    loops = "sparse" if isinstance(layout, Sparse) else "rows"
    if template in ("stateupdate", "summed_variable") and isinstance(layout, Rows | Sparse):
        return loops
    if template == "synapses_push_spikes" and _needs_no_queue(owner):
        return "no_queue"
    if template == "synapses" and brian_compat.spike_queue_template(options["pathway"]) == "no_queue":
        if not _needs_no_queue(options["pathway"]):
            raise DendbalError(f"Give {owner.name} its delays and further synapses before the first run.")
        return loops
    return template


def _needs_no_queue(pathway: SynapticPathway) -> bool:
    """Whether a pathway is on rows of synapses without delays, so that it can read its events directly."""
    rows = layout_of(pathway)
    if not isinstance(rows, Rows | Sparse):
        return False
    if isinstance(rows, Rows) and pathway.prepost == "post" and rows.length != len(pathway.synapses.target):
        return False
    # Brian2 keeps no value of a delay. It has set this one to zero, and any further assignment is a script's.
    return brian_compat.times_set(get_device(), pathway.variables["delay"]) == 1
