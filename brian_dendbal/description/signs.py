"""Whether a network can learn from inputs that have negative values."""

from ..errors import explained
from .circuit import INPUT, Circuit, Poisson, Projection, as_rule
from .schemes import Scheme, as_circuit
from .strings import Strings, symbolic


def takes_signs(scheme: Scheme | Circuit) -> bool:
    """Whether it is shown that inputs and their weights may be negative."""
    circuit = as_circuit(scheme)
    if circuit.preset in ("slow", "decay"):  # Their F keeps its sign.
        return False
    if any(isinstance(projection.source, Poisson) for projection in circuit.projections):
        return False
    return all(_is_plain(projection) for projection in circuit.projections if projection.source_name == INPUT)


def _is_plain(projection: Projection) -> bool:
    """Whether a rule has no bounds, ignores spikes, and is a polynomial in its input."""
    rule = as_rule(projection.rule)
    with explained(f"the {projection.name} rule"):
        strings = Strings(rule.equations)
        changes = [strings.inlined(code) for code in strings.derivatives.values()]
    is_polynomial = all(change.is_polynomial(symbolic("x_i")) for change in changes)
    return is_polynomial and not (rule.on_pre or rule.on_post) and rule.bounds == (None, None)
