"""What a rule reads as `voltage`: the membrane potential at its synapse, in volts."""

from collections.abc import Iterable, Mapping

from brian2 import Quantity, get_dimensions, mV, second, volt
from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import word_substitute

from ...circuit.parameters import values
from ...circuit.strings.parsed import Line, Strings, evaluate, unit_text
from ...support.errors import DendbalError, explained

VOLTAGE = "voltage"
RULES_VOLTAGE = "win_voltage"  # In a planned rule. A synapse cannot have a name that its neuron has.
VOLT = unit_text(get_dimensions(volt))
# How the paper's u and z_j, which have no unit, stand for a voltage. A spike's peak is then at about 30 mV.
REST, PER_U, PER_Z = -70.6 * mV, 20 * mV, 100 * mV


def with_voltage(rule: Strings, signals: Mapping[str, str], place: str) -> Strings:
    """The rule with a definition of the `voltage` that it reads. `signals` are the units of all that it may read."""
    if VOLTAGE not in rule.reads - rule.lines.keys() - rule.written - signals.keys():
        return rule
    in_volts = [name for name, unit in signals.items() if unit == VOLT]
    code = next((name for name in ("v", f"{VOLTAGE}_j", "v_j") if name in in_volts), None)
    if code is None and (in_volts or f"{VOLTAGE}_j" in signals):
        raise DendbalError(
            f"It is unclear what `voltage` is to {place}. Give the neuron or the dendrite a line such as "
            f"'voltage = {(in_volts or ['v*mV'])[0].removesuffix('_j')} : volt'."
        )
    code = code or f"({REST / mV:g} + {PER_U / mV:g}*u + {PER_Z / mV:g}*z_j)*mV"
    renamed = rule.rewritten(lambda text, _: word_substitute(text, {VOLTAGE: RULES_VOLTAGE}))
    return renamed.with_generated([Line(RULES_VOLTAGE, SUBEXPRESSION, code, VOLT)])


def published_dt(lines: Iterable[Line]) -> Quantity | None:
    """The time step for which a neuron's equations say that they were written, as in `published_dt = 1*ms : second`."""
    for line in lines:
        if line.name == "published_dt":
            with explained("the neuron's published_dt"):
                return values.checked("published_dt", values.duration, float(evaluate(line.code, {})) * second)
    return None
