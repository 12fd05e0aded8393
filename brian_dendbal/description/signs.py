"""Whether a network can learn from inputs that have negative values."""

from ..errors import explained
from .circuit import Circuit
from .parts import Projection, SpikingInput, as_rule
from .schemes import Scheme, as_circuit
from .strings import Strings, symbolic


def takes_signs(scheme: Scheme | Circuit, name: str) -> bool:
    """Whether it is shown that the input of this name, and its weights, may be negative."""
    circuit = as_circuit(scheme)
    reading = [each for each in circuit.projections if circuit.input_of(each.source)]
    if len(circuit.inputs) > 1:
        reading = [each for each in reading if circuit.input_of(each.source) == name]
    if circuit.preset in ("slow", "decay"):  # Their F keeps its sign.
        return False
    return all(_is_plain(projection) and not isinstance(projection.source, SpikingInput) for projection in reading)


def _is_plain(projection: Projection) -> bool:
    """Whether a rule has no bounds, ignores spikes, and is a polynomial in its input."""
    rule = as_rule(projection.rule)
    with explained(f"the {projection.name} rule"):
        strings = Strings(rule.equations)
        changes = [strings.inlined(code) for code in strings.derivatives.values()]
    is_polynomial = all(change.is_polynomial(symbolic("x_i")) for change in changes)
    return is_polynomial and not (rule.on_pre or rule.on_post or rule.delivers) and rule.bounds == (None, None)
