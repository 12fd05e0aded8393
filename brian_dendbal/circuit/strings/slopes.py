"""How the rates of differential equations depend on their variables."""

import functools
from collections.abc import Mapping, Set

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from .parsed import is_noise, names_in, symbolic

Rates = Mapping[str, sympy.Expr]  # The right-hand side of each variable's equation.
UNKNOWN = symbolic("win_unknown_slope")
_FLAT = {"int_", "floor", "ceiling", "sign", "timestep"}  # These functions change only in jumps.


def is_linear(rate: sympy.Expr, names: Set[str]) -> bool:
    """Whether a rate is a sum of the named variables, each times a coefficient without them, and of a rest."""
    reading = [part for part in rate.args if names_in(part) & names]
    if not reading:
        return True
    return bool(rate.is_Add or (rate.is_Mul and len(reading) == 1)) and all(is_linear(x, names) for x in reading)


def has_noise(rates: Rates) -> bool:
    return any(is_noise(name) for rate in rates.values() for name in names_in(rate))


def are_linear(rates: Rates) -> bool:
    """Whether the equations are dx/dt = A x + b, without noise."""
    return not has_noise(rates) and all(is_linear(rate, rates.keys()) for rate in rates.values())


def are_relaxations(rates: Rates) -> bool:
    """Whether each equation is linear in its own variable, without noise."""
    return not has_noise(rates) and all(is_linear(rate, {name}) for name, rate in rates.items())


@functools.lru_cache(maxsize=4096)
def slope(rate: sympy.Basic, name: str) -> sympy.Expr:
    """The derivative by a variable, apart from jumps. That of a user's function is `UNKNOWN`.

    SymPy's own `diff` fails on a comparison, and knows no slope for several of Brian2's functions.
    """
    function = type(rate).__name__
    if name not in names_in(rate):
        return sympy.S.Zero
    if rate.is_Symbol:
        return sympy.S.One
    if isinstance(rate, Boolean) or function in _FLAT:
        return sympy.S.Zero
    if function == "Mod":
        return slope(rate.args[0], name)
    if function == "clip":
        value, low, high = rate.args
        is_within = symbolic("int(x >= low and x <= high)")
        ends = {symbolic("x"): value, symbolic("low"): low, symbolic("high"): high}
        return is_within.xreplace(ends) * slope(value, name)
    if isinstance(rate, AppliedUndef):
        return UNKNOWN
    total = sympy.S.Zero
    for place, argument in enumerate(rate.args):  # The chain rule.
        if name in names_in(argument):
            stand_in = sympy.Dummy(real=True)
            outer = rate.func(*rate.args[:place], stand_in, *rate.args[place + 1 :]).diff(stand_in)
            outer = UNKNOWN if outer.has(sympy.Derivative) else outer.xreplace({stand_in: argument})
            total += outer * slope(argument, name)
    return total


def influences(rates: Rates) -> dict[str, set[str]]:
    """For each variable, those on which it depends through any number of equations, and itself."""
    found = {name: {name} | (names_in(rate) & rates.keys()) for name, rate in rates.items()}
    for through in rates:
        for sources in found.values():
            if through in sources:
                sources |= found[through]
    return found


def coupled(rates: Rates) -> list[str]:
    """The variables that read another, or that another reads."""
    links = [(name, other) for name, rate in rates.items() for other in names_in(rate) & rates.keys() if other != name]
    return sorted({name for link in links for name in link})
