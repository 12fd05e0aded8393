"""A network's stepwise code as the text of a Brian2 script.

1. `plain_code` rewrites what only the builder can make into what Brian2's public API offers.
2. Each group and each set of synapses is written out, with its state and its statements.
3. Generated names lose their prefix.
"""

import inspect
import json
import keyword
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS, Function, TimedArray, ms, second
from brian2.core.namespace import DEFAULT_UNITS
from brian2.utils.stringtools import get_identifiers, word_substitute

from ...circuit.parts.state_keys import State
from ...circuit.strings import matrix_functions
from ...circuit.strings.integration import ENTRY, PHI, size_of_system
from ...circuit.strings.parsed import ONCE_A_STEP, unit_text
from ...code.stepwise.network_code import AFTER_NEURONS, STEP_START, GroupCode, NetworkCode, Order, Phase, SynapseCode
from ...code.stepwise.phases import RESET, RULES_ON_IMAGE
from ...code.stepwise.populations import NEXT_IMAGE, THIS_IMAGE
from ...plan.parts.kernels import IMAGES
from ...plan.parts.plan import Plan, PlannedProjection
from ...plan.state.variables import state_variables
from ...support.errors import DendbalError
from ...support.sparse import values_of
from .methods import Method, stock_methods
from .plain_code import FADE, IMAGE_COUNT, LITERAL_UNITS, PRESENTATION, Link, as_literal, make_plain, names_read

ARRAYS_FILE = "arrays.npz"
WIDTH = 120
# Names in the script itself, which a part's variable must not take.
_SCRIPTS_NAMES = {"np", "plt", "b2", "arrays", "constants", "early", "spikes", "values", "network"}
_SCRIPTS_NAMES |= {"matrix_functions", "phi_in_numpy", "range", "len", "max", "round", "str"}
_PLAIN_NAMES = {THIS_IMAGE: "this_image", NEXT_IMAGE: "next_image", "win_relayed": "sender_spiked"}
_PLAIN_NAMES |= {FADE: "fade", "win_fade": "next_share"}
_SCRIPTS_NAMES |= {"dt", "tau", "presentation", "fade"}

_HEAD = '''\
"""A network in plain Brian2. Keep {arrays} beside this file.
Weights are indexed [target, source], or [neuron, compartment, source]. The images repeat after the last."""
import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
from brian2 import {units}

{title}
# For compiled C++, call b2.set_device("cpp_standalone") here.
arrays = np.load(__file__[: __file__.rfind("/") + 1] + "{arrays}")
'''
_EARLY = '''\
def early(runner, order):
    """Run at the start of each step, so that all that follows sees this step's potentials."""
    runner.when, runner.order = "before_start", order'''
_LINEAR = """\
# Linear equations dx/dt = A x + b take the exact step x += dt*phi(dt*A) @ (A x + b), where phi(M) = (exp(M) - 1)/M.
# Brian2's own method "exact" would fail for equal time constants, and for ringing."""
_FIXED_STEP = 'assert b2.defaultclock.dt == {dt}, "Delays and spike times count steps. Export again for another dt."'
_SPIKES = "spikes = b2.SpikeMonitor({group})", 'plt.plot(spikes.t/ms, spikes.i, "|k")', "neuron"
_VALUES = (
    'values = b2.StateMonitor({group}, "{name}", record=True)',
    "plt.plot(values.t/ms, values.{name}_.T)",
    "{name}",
)
_RUN = """\
{monitor}
{network}
network.run({count}*presentation, namespace=constants)

{drawing}
plt.gca().set(xlabel="time (ms)", ylabel="{label}")
plt.savefig("raster.png")
plt.show()
"""


def write_script(code: NetworkCode, images: np.ndarray, state: State) -> tuple[str, dict[str, np.ndarray]]:
    """The script's text, and the arrays that it reads."""
    writer = _Writer(code, images, state)
    return writer.script(), writer.arrays


class _Writer:
    """Writes the script's paragraphs, and collects the arrays that they read."""

    def __init__(self, code: NetworkCode, images: np.ndarray, state: State) -> None:
        self.code = code
        self.plan = code.plan
        self.state = state
        self.images = images
        self.arrays: dict[str, np.ndarray] = {}
        for population in self.plan.populations:
            if population.group is not None:
                raise DendbalError(f"export cannot write out your own group '{population.name}'. Use `build`.")
        self.constants = self._constants_read()
        self.methods = stock_methods(code, images)
        self.links, self.shared_starts = make_plain(code, state)
        read = set().union(
            *map(names_read, self.code.parts()), *(get_identifiers(each.text) for each in self.methods.values())
        )
        self.constants = {name: value for name, value in self.constants.items() if name in read}
        self.sizes = self._size_names()
        self.names = _plain_names(read | {name for part in self.code.parts() for name in part.lines})
        self.variables = _python_names((part.name for part in self.code.parts()), self.sizes.values())

    def _constants_read(self) -> dict[str, Any]:
        """The values, tables and images that the strings may read. A function's code cannot be written out."""
        read = set().union(*map(names_read, self.code.parts()))
        for name, value in self.plan.namespace.items():
            if name in read and isinstance(value, Function) and not isinstance(value, TimedArray):
                raise DendbalError(
                    f"export cannot write out the function '{name}'. Write it into the strings, or use `build`."
                )
        defined = {name: value for name, value in self.plan.values.items() if name not in self.plan.schedules}
        times = {PRESENTATION: "presentation", FADE: "fade", IMAGE_COUNT: 'len(arrays["images"])'}
        return {IMAGES: self.images, **times, **self.plan.namespace, **defined, "tau": "tau"}

    def _size_names(self) -> dict[str, str]:
        """The script's variable for the size of each input and population. Their wiring may depend on it."""
        return {each.name: f"N_{each.name}" for each in self.plan.populations if each.is_images or each.has_soma}

    def script(self) -> str:
        """The whole text."""
        paragraphs = ["\n".join([*self._times_and_sizes(), self._constants()]), _EARLY]
        paragraphs += self._matrix_functions()
        paragraphs += ["\n".join(self._group(group)) for group in self.code.groups.values()]
        paragraphs += ["\n".join(self._synapses(synapses)) for synapses in self.code.synapses.values()]
        paragraphs.append(self._run())
        body = "\n\n".join(paragraphs)
        units = sorted(get_identifiers(re.sub(r'(?s)""".*?"""|"[^"]*"', "", body)) & {*LITERAL_UNITS} | {"ms"})
        # The name is a user's text. As a comment on one line, it stays text.
        title = f"# {' '.join(self.plan.name.split())}".encode("ascii", "backslashreplace").decode()
        return _HEAD.format(arrays=ARRAYS_FILE, units=", ".join(units), title=title) + body

    def _times_and_sizes(self) -> Iterator[str]:
        """The lines that a reader may change."""
        parameters = self.plan.parameters
        yield f"dt = {as_literal(parameters.dt)}"
        yield f"tau = {as_literal(parameters.tau)}  # Of the traces z."
        yield f"presentation = {as_literal(parameters.presentation_steps * parameters.dt)}  # Of each image."
        if FADE in self.constants:
            yield f"fade = {as_literal(parameters.fade_steps * parameters.dt)}  # Into the next, at the end of that."
        yield from (f"{size} = {self.plan.population(name).size}" for name, size in self.sizes.items())
        yield "\nb2.defaultclock.dt = dt"
        if _counts_steps(self.plan):
            yield _FIXED_STEP.format(dt=as_literal(parameters.dt))

    def _run(self) -> str:
        """The last paragraph. It draws the main population's spikes, or else its first variable."""
        main = self.plan.main_population
        assert main.neuron
        name = next(iter(main.neuron.derivatives), "u")
        texts = _SPIKES if main.has_spikes else _VALUES
        monitor, drawing, label = (text.format(group=self.variables[main.name], name=name) for text in texts)
        network = _call("network = b2.Network", [*self.variables.values(), "spikes" if main.has_spikes else "values"])
        return _RUN.format(monitor=monitor, network=network, count=len(self.images), drawing=drawing, label=label)

    # Strings and arrays

    def _text(self, code: str) -> str:
        """Brian2 code as a Python string, with plain names."""
        code = word_substitute(code, self.names)
        code = re.sub(r"(?m)^d(\w+)/dt", lambda found: f"d{self.names.get(found[1], found[1])}/dt", code)
        if ":" not in code and len(code) < WIDTH - 60:  # A few short statements.
            code = code.replace("\n", "; ")
        if "\n" not in code and len(code) < WIDTH - 40:
            return f'"{code}"'
        return f'"""\n{textwrap.indent(code, "    ")}"""'

    def _stored(self, key: str, array: np.ndarray) -> str:
        """Put an array into the file, and return the Python that reads it."""
        while key in self.arrays or key in ("file", "allow_pickle"):  # NumPy takes those two for its own arguments.
            key += "_"
        self.arrays[key] = np.asarray(array)
        return f'arrays["{key}"]'

    def _constants(self) -> str:
        """The namespace of the run."""
        items = []
        for name, value in self.constants.items():
            name = self.names.get(name, name)
            if isinstance(value, TimedArray):
                rows = self._stored(name, value.values)
                if not value.dim.is_dimensionless:
                    rows += f"*{unit_text(value.dim)}"
                step = as_literal(value.dt * second)
                items.append(f'"{name}": b2.TimedArray({rows}, dt={step})')
            elif value is self.images:
                items.append(f'"{name}": b2.TimedArray({self._stored("images", self.images)}, dt=presentation)')
            elif isinstance(value, str):  # One of the script's own variables.
                items.append(f'"{name}": {value}')
            elif name in self.plan.rates or name == "eta_du":  # As in the paper's tables.
                items.append(f'"{name}": {float(value * ms):.15g}/ms')
            else:
                items.append(f'"{name}": {as_literal(value)}')
        return _call("constants = ", items, "{}")

    def _matrix_functions(self) -> Iterator[str]:
        """The paragraphs that define what the steps of coupled linear equations call, if there are any."""
        sizes = sorted({size_of_system(method.text) for method in self.methods.values()} - {0})
        if sizes:
            source = inspect.getsource(matrix_functions).partition("import numpy as np")[2].strip()
            yield f"{_LINEAR}\n{source}\n"
        for size in sizes:
            targets = [f'constants["{self.names[name.format(size)]}"]' for name in (PHI, ENTRY)]
            yield f"{', '.join(targets)} = matrix_functions({size})"

    def _state(self, part: GroupCode | SynapseCode) -> Iterator[str]:
        """The lines that give a part its state. What is zero is left out."""
        values = {name: as_literal(value) for name, value in self.shared_starts.get(part.name, {}).items()}
        for key, variable in state_variables(self.plan).items():
            array = values_of(self.state[key])
            if variable.owner != part.name or not (array.any() or variable.name in ("lastspike", "not_refractory")):
                continue
            if array.dtype.kind == "f" and np.ptp(array) == 0:
                values[variable.name] = repr(float(array.flat[0]))
                continue
            stored = self._stored(self.plan.keys.alias(key), array)
            values[variable.name] = f'{stored}.ravel(order="F")' if array.ndim > 1 else stored
        for key in (each for each in self.plan.fixed if each.part == part.name):
            values[key.name] = self._stored(key.replace("win_", ""), self.plan.fixed[key])
        if values:
            items = [f'"{self.names.get(name, name)}": {value}' for name, value in values.items()]
            yield _call(f"{self.variables[part.name]}.set_states", [_call("", items, "{}"), "units=False"])

    # Objects

    def _method(self, part: GroupCode | SynapseCode) -> list[str]:
        """The argument that names the integration method, or gives the statements of a step."""
        method: Method | None = self.methods.get(part.name)
        if method is None:
            return []
        if method.is_brians:
            return [f'method="{method.text}"']
        return [f"method=lambda *args, **options: {self._text(method.text)}"]

    def _group(self, group: GroupCode) -> Iterator[str]:
        """The lines that make a NeuronGroup, give it its state and schedule its statements."""
        name, blocks, events = self.variables[group.name], group.blocks(), dict(group.events)
        arguments = [self._size(group), self._text(group.equations())]
        spike = events.pop("spike", None)
        if spike:
            arguments += [f"threshold={self._text(spike.condition)}", f"reset={self._text(blocks.pop(RESET))}"]
        if group.population and group.population.refractory and not group.is_dendrites:
            arguments.append(f"refractory={as_literal(group.population.refractory * DEFAULT_UNITS['second'])}")
        if events:
            conditions = [f'"{event.name}": {self._text(event.condition)}' for event in events.values()]
            arguments.append(f"events={{{', '.join(conditions)}}}")
        if group.population and group.population.is_images:
            yield "# The pixels x fade from one image into the next. Here u is the error of the decoder's estimate."
        elif group.dendrites and group.dendrites.is_sparse:
            yield "# Only the compartments exist that an input reaches. They are ordered by input, and then by neuron."
        elif group.population and group.is_dendrites:
            yield f"# Compartment m of neuron j is the unit m*{self.sizes[group.population.name]} + j."
        yield _call(f"{name} = b2.NeuronGroup", [*arguments, *self._method(group)])
        for event in group.events.values():
            if event.name != "spike" or event.when != "thresholds":
                yield f'{name}.set_event_schedule("{event.name}", "{event.when}", {int(event.order)})'
        for link in self.links.get(group.name, []):
            yield self._link(group, link)
        yield from self._state(group)
        for phase, statements in blocks.items():
            order = _early_order(phase.order) if phase.when == STEP_START and phase.order else phase.order
            schedule = [f'when="{phase.when}"', f"order={order}"] if order else [f'when="{phase.when}"']
            if phase.event:
                yield _call(f"{name}.run_on_event", [f'"{phase.event.name}"', self._text(statements), *schedule])
            else:
                yield _call(f"{name}.run_regularly", [self._text(statements), *schedule])
        if group.is_dendrites and group.name in self.methods:
            yield f"early({name}.state_updater, {_early_order(Order.DENDRITE_EQUATIONS)})"
        yield from self._once_a_step(group, Order.DENDRITE_CONSTANTS if group.is_dendrites else Order.CONSTANTS)

    def _size(self, group: GroupCode) -> str:
        if group.dendrites and group.population and not group.dendrites.is_sparse:
            sources = [
                each.source.name for each in self.code.projections_onto(group) if _has_one_compartment_each(each)
            ]
            count = self.sizes.get(sources[0]) if sources and not group.dendrites.branches else None
            return f"{count or group.dendrites.compartments}*{self.sizes[group.population.name]}"
        return self.sizes.get(group.name, str(group.size))

    def _link(self, group: GroupCode, link: Link) -> str:
        arguments = [self.variables[link.group], f'"{self.names.get(link.variable, link.variable)}"']
        if link.modulus and group.dendrites and group.dendrites.is_sparse and group.population:
            neurons = self.plan.neurons_of(group.population, group.dendrites)
            arguments.append(f"index={self._stored(f'{group.name}.neuron', neurons)}")
        elif link.modulus:
            arguments.append(f"index=np.arange({self._size(group)}) % {self.sizes[link.group]}")
        return _call(f"{self.variables[group.name]}.{self.names.get(link.name, link.name)} = b2.linked_var", arguments)

    def _once_a_step(self, part: GroupCode | SynapseCode, order: Order) -> Iterator[str]:
        if any(ONCE_A_STEP in line.flags for line in part.lines.values()):
            yield f"early({self.variables[part.name]}.subexpression_updater, {_early_order(order)})"

    def _synapses(self, synapses: SynapseCode) -> Iterator[str]:
        """The lines that make and connect Synapses, give them their state and schedule their sums."""
        assert isinstance(synapses.source, str)
        name, blocks = self.variables[synapses.name], synapses.blocks()
        arguments = [self.variables[synapses.source], self.variables[synapses.target]]
        if synapses.lines:
            arguments.append(self._text(synapses.equations()))
        pathways = {_pathway_name(phase): phase for phase in blocks}
        of_source = {key: self._text(blocks[phase]) for key, phase in pathways.items() if not phase.on_target}
        if of_source.keys() - {"pre"}:
            arguments.append(_call("on_pre=", [f'"{key}": {text}' for key, text in of_source.items()], "{}"))
        elif of_source:
            arguments.append(f"on_pre={of_source['pre']}")
        if "post" in pathways:
            arguments.append(f"on_post={self._text(blocks[pathways['post']])}")
        events = {key: self.code.event_name(synapses.source, synapses.event_of(x)) for key, x in pathways.items()}
        if {*events.values()} - {"spike"}:
            arguments.append(f"on_event={json.dumps(events)}")
        yield _call(f"{name} = b2.Synapses", [*arguments, *self._method(synapses)])
        given = synapses.wiring
        if synapses.projection and _has_one_compartment_each(synapses.projection):
            given = {"j": "k for k in range(i*N_post//N_pre, (i + 1)*N_post//N_pre)"}
        wiring = [
            f'{side}="{value}"' if isinstance(value, str) else f"{side}={self._stored(f'{name}.{side}', value)}"
            for side, value in given.items()
        ]
        is_empty = bool(synapses.wiring) and not len(synapses.wiring["j"])
        yield _call(f"{name}.connect", ["False"] if is_empty else wiring)
        yield from self._state(synapses)
        for key, phase in pathways.items():
            order = synapses.order_within(phase.order) if phase.has_users_code else phase.order
            if phase.when != "synapses" or order != phase.order:  # Otherwise it is Brian2's default.
                yield f'{name}.{key}.when, {name}.{key}.order = "{phase.when}", {order}'
        if synapses.projection and synapses.projection.ends_used and synapses.name in self.methods:
            yield f"{name}.state_updater.order = {AFTER_NEURONS}"
        if synapses.after_integration and synapses.name in self.methods:
            yield _call(f"{name}.run_regularly", [self._text(synapses.after_integration), 'when="after_groups"'])
        for summed in (line.name for line in synapses.lines.values() if "summed" in line.flags):
            updater = f"{name}.summed_updaters[{self._text(summed)}]"
            if summed in synapses.sum_orders:
                yield f"early({updater}, {_early_order(synapses.sum_orders[summed])})"
            elif synapses.rank is not None:
                yield f"{updater}.order = {synapses.order_within(-1)}"
        yield from self._once_a_step(synapses, Order.RULE_CONSTANTS)


def _pathway_name(phase: Phase) -> str:
    return "post" if phase.on_target else "on_image" if phase is RULES_ON_IMAGE else "pre"


def _has_one_compartment_each(projection: PlannedProjection) -> bool:
    """Whether source i contacts compartment i of every neuron, as in the paper."""
    is_complete = not projection.is_sparse and projection.delay_steps is None
    return is_complete and projection.compartment == tuple(range(projection.compartments))


def _counts_steps(plan: Plan) -> bool:
    """Whether any time in the network's code is a number of steps."""
    has_delays = any(each.delay_steps > 1 or each.copies > 1 for each in plan.populations)
    is_late = any(each.pre_delay_steps or each.past_values for each in plan.projections)
    return has_delays or is_late or bool(plan.circuit.recorded_inputs)


def _early_order(order: int) -> int:
    """An order at the start of a step, counted from 1. The script has no windowed work to leave room for."""
    return order - Order.COPY + 1


def _call(start: str, arguments: list[str], brackets: str = "()") -> str:
    """Python for a call, with as many arguments on a line as fit."""
    text = start + brackets[0]
    for index, argument in enumerate(arguments):
        used, needed = len(text.rpartition("\n")[2]), len(argument.partition("\n")[0])
        if index and used + needed + 3 > WIDTH:
            text += ",\n    "
        elif index:
            text += ", "
        text += argument
    return text + brackets[1]


def _plain_names(names: set[str]) -> dict[str, str]:
    """For each generated name, one without the package's prefix that nothing else has."""
    taken = {*names, *DEFAULT_UNITS, *DEFAULT_FUNCTIONS, *DEFAULT_CONSTANTS}
    generated = {re.sub(r"_(pre|post)$", "", name) for name in names if name.startswith("win_")}
    plain: dict[str, str] = {}
    for name in sorted(generated):
        wanted = _PLAIN_NAMES.get(name) or re.sub(r"^draw_\d+", "draw", name.removeprefix("win_"))
        wanted = _unused(wanted, taken)
        taken.add(wanted)
        plain |= {name + side: wanted + side for side in ("", "_pre", "_post")}
    return plain


def _python_names(parts: Iterable[str], sizes: Iterable[str]) -> dict[str, str]:
    """A Python variable for each part: its name, unless the script or Python needs that."""
    taken = {*_SCRIPTS_NAMES, *sizes, *LITERAL_UNITS, *keyword.kwlist}
    variables = {}
    for name in parts:
        variables[name] = _unused(name.removeprefix("win_"), taken)
        taken.add(variables[name])
    return variables


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
