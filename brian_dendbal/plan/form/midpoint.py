"""Take a window's change with the variables halfway through it.

Learning by errors conserves a sum of F**2 and W. With 1/F fixed, each window would add its change squared to that sum,
and nothing in the rule takes that back. So such a change is computed twice: as an estimate, and again at the midpoint.
There u is as it was, since W has learned from that. F, sum_F2 and drive are halfway, and feedback is u - drive.
"""

import math

from ...circuit.strings.parsed import names_in, symbolic
from ...circuit.strings.slopes import slope
from ..parts.checks import signals_of
from ..parts.plan import PlannedProjection
from .terms import NeedsSteps, Term, degree, split_terms, terms


def needs_midpoint(projection: PlannedProjection) -> bool:
    """Whether a term that follows the activity is no polynomial in the rule's variables."""
    changing = {*projection.rule.derivatives, "sum_F2"}
    driven = [term for name in projection.rule.derivatives for term in terms(projection, name) if term.is_driven]
    return any(degree(term.coefficient, changing) == math.inf for term in driven)


def drive_terms(projection: PlannedProjection) -> list[Term]:
    """What dF/dt gains if the drive rises by one and u stays. Raises NeedsSteps if that has no sum over a window."""
    rule = projection.rule
    if projection.weight != "F" or "F" not in rule.derivatives:
        return []
    derivative = rule.inlined(rule.derivatives["F"])
    if not names_in(derivative) & {"drive", "feedback"}:
        return []
    if degree(derivative, {"drive", "feedback"}) == 1 and projection.source.is_images:
        gain = slope(derivative, "drive") - slope(derivative, "feedback")
        closed = {"z_j"} if projection.target.is_exponential else set()
        if not names_in(gain) & {*signals_of(projection), "du", "t", "t_in_timesteps"} - closed:
            found = split_terms(gain, projection.signal, closed, {*rule.variables, "sum_F2"})
            if all(term.local in (1, symbolic("z_j")) for term in found):
                return found
    raise NeedsSteps("it divides by F, and its drive halfway through a window is not known")
