"""The units in which fitted values are printed."""

import itertools

from brian2 import Hz, Quantity, get_dimensions, have_same_dimensions, mM, ms, mV, nS, pA, pF, second, um

from ...circuit.parameters.parameters import RATES

_USUAL = {"mV": mV, "pA": pA, "nS": nS, "pF": pF, "mM": mM, "um": um}


def unit_like(name: str, given: Quantity | float) -> tuple[float, str]:
    """The unit in which a neuroscientist gives such a value, as its size in SI units and its symbol.

    Brian2 forgets the unit in which a value was written, so a time or a rate goes by its size.
    """
    if get_dimensions(given).is_dimensionless:
        return 1, ""
    if have_same_dimensions(given, second):
        return (1, " s") if abs(given) >= second else (0.001, " ms")
    if have_same_dimensions(given, Hz):
        return (1000, " /ms") if name in RATES else (1, " Hz")
    for time_power, power, symbol in itertools.product((0, -1, 1, -2, 2), (0, 1, -1, 2, -2, 3, -3), _USUAL):
        unit = _USUAL[symbol] ** power * ms**time_power
        if have_same_dimensions(given, unit):
            return float(unit), " " + _written({symbol: power, "ms": time_power})
    return 1, f" {get_dimensions(given)}"


def _written(powers: dict[str, int]) -> str:
    """Such as "mV ms", "mV/ms" or "/mV^2"."""
    shown = {symbol: symbol if abs(power) == 1 else f"{symbol}^{abs(power)}" for symbol, power in powers.items()}
    above = " ".join(shown[symbol] for symbol, power in powers.items() if power > 0)
    return above + "".join(f"/{shown[symbol]}" for symbol, power in powers.items() if power < 0)
