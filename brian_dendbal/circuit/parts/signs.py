"""Whether a network can learn from inputs that have negative values."""

from ...support.errors import explained
from ..strings.parsed import Strings, symbolic
from .circuit import Circuit
from .parts import Projection, SpikingInput, as_rule
from .schemes import Scheme, as_circuit


def takes_signs(scheme: Scheme | Circuit, name: str) -> bool:
    """Whether it is shown that the input of this name, and its weights, may be negative."""
    circuit = as_circuit(scheme)
    if circuit.preset in ("slow", "decay"):  # Their F keeps its sign.
        return False
    rules = [as_rule(projection.rule) for projection in _reading(circuit, name)]
    has_statements = any(x.on_pre or x.on_post or x.on_image or x.delivers for x in rules)
    has_bounds = any(rule.bounds != (None, None) for rule in rules)
    return is_defined_below_zero(circuit, name) and not (has_statements or has_bounds)


def is_defined_below_zero(circuit: Circuit, name: str) -> bool:
    """Whether a negative value of this input can be simulated: it sets no rate, and no rule takes, say, its root."""
    return all(_is_polynomial(each) and not isinstance(each.source, SpikingInput) for each in _reading(circuit, name))


def _reading(circuit: Circuit, name: str) -> list[Projection]:
    """The projections from this input."""
    reading = [each for each in circuit.projections if circuit.input_of(each.source)]
    return [each for each in reading if len(circuit.inputs) == 1 or circuit.input_of(each.source) == name]


def _is_polynomial(projection: Projection) -> bool:
    """Whether a rule's equations are polynomials in its input."""
    with explained(f"the {projection.name} rule"):
        strings = Strings(as_rule(projection.rule).equations)
        changes = [strings.inlined(code) for code in strings.derivatives.values()]
        changes += [strings.inlined(name) for name in strings.flagged("summed")]
    return all(change.is_polynomial(symbolic("x_i"), symbolic("x_pre")) for change in changes)
