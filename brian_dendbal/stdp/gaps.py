"""The sum of a rule's changes over any number of steps without a spike, where it has a closed form.

In such a gap a trace is its first value times q**n. So is a variable that only decays. If every derivative is a
polynomial in these, each of its terms sums to a geometric series. A variable that only adds up dying terms is then
such a polynomial too, and others may read it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from brian2.core.namespace import DEFAULT_UNITS
from brian2.equations.equations import SUBEXPRESSION

from ..network.layout import Blueprint, Link
from ..spec.strings import EVENT_DRIVEN, as_code, evaluate, names_in, symbolic


def summed_rates(single: Blueprint, link: Link, evolves: bool, known: Mapping[str, Any]) -> dict[str, str] | None:
    """For each clock-driven variable, the sum of its derivative over the next `win_span` steps.

    `known` has the constants in SI units, with the values that they take. No equation may read time or noise.
    """
    rule, dendrite = link.rule, single.layers[0].dendrite
    assert dendrite
    local = {symbolic(name): dendrite.inlined(name) for name in dendrite.lines}
    clocked = [name for name in rule.derivatives if name not in rule.flagged(EVENT_DRIVEN)]
    rates = {name: rule.inlined(rule.derivatives[name]).xreplace(local) for name in clocked}
    rounded = {name for x in (rule, dendrite) for name, line in x.lines.items() if line.kind == SUBEXPRESSION}
    if dendrite.derivatives or (evolves and link.weight in rates) or any(names_in(x) & rounded for x in rates.values()):
        return None

    factors: dict[Any, Any] = {}  # For each -log(q), the symbol for q**n.

    def decaying(value: str, speed: str | Any) -> Any:
        speed = symbolic(speed) if isinstance(speed, str) else speed
        return symbolic(value) * factors.setdefault(speed, sympy.Dummy())

    courses = {
        **{name: decaying(name, "win_speed_input") for name in ("x_i", "drive")},
        "z_j": decaying("z_j", "win_speed_neuron"),
        "z_k": decaying("z_k", "win_speed_pre"),
        "feedback": decaying("win_autapse", "win_speed_neuron")
        + decaying("feedback - win_autapse", "win_speed_inhibition"),
    }
    unsolved, dt = set(rates) - {link.weight}, symbolic("dt")
    for name in sorted(unsolved):
        leak = rates[name].diff(symbolic(name))
        is_decay = names_in(leak) <= {*known, *DEFAULT_UNITS} and (rates[name] - leak * symbolic(name)).expand() == 0
        if is_decay and np.all(np.abs(evaluate(as_code(leak * dt + 0.5), known)) < 0.5):
            courses[name] = decaying(name, -sympy.log(1 + leak * dt))
            unsolved.remove(name)

    sums: dict[str, str] = {}
    while ready := [name for name in rates if name not in sums and not names_in(rates[name]) & unsolved]:
        for name in ready:
            course = rates[name].xreplace({symbolic(x): value for x, value in courses.items()})
            if not course.is_polynomial(*factors.values()):
                return None
            terms, gained = [], symbolic(name)
            for powers, size in _monomials(course, list(factors.values())):
                speed = as_code(sum(map(sympy.Mul, powers, factors)))
                series = f"exprel(-win_span*({speed}))/exprel(-({speed}))" if any(powers) else "1"
                terms.append(f"({as_code(size)})*win_span*{series}")
                left = sympy.Mul(*map(sympy.Pow, factors.values(), powers))
                gained += dt * size * (1 - left) / symbolic(f"-expm1(-({speed}))") if any(powers) else sympy.nan
            sums[name] = " + ".join(terms) if course != 0 else rule.derivatives[name]
            if name in unsolved and not gained.has(sympy.nan):
                courses[name] = gained
                unsolved.remove(name)
    return sums if sums.keys() == rates.keys() else None


def _monomials(polynomial: Any, symbols: list[Any]) -> list[tuple[tuple[int, ...], Any]]:
    """Calls are hidden from SymPy, which refuses a function of a condition, such as int(F > 0), as a coefficient."""
    hidden = {call: sympy.Dummy() for call in polynomial.atoms(sympy.Function)}
    shown = {dummy: call for call, dummy in hidden.items()}
    return [
        (powers, size.xreplace(shown)) for powers, size in sympy.Poly(polynomial.xreplace(hidden), *symbols).terms()
    ]
