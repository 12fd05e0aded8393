"""The equations of one compartment, its rules and its neuron in silence, once all traces have decayed.

This is the symbolic half of the analysis, which holds for any values of the constants. `rest.py` puts in the numbers.
"""

import sympy
from brian2.utils.stringtools import get_identifiers

from ...circuit.strings.parsed import EVENT_DRIVEN, Strings, is_noise, names_in, symbolic
from ...plan.parts.neuron_signals import passed_potentials
from ...plan.parts.plan import Plan

SILENCE = {symbolic(name): sympy.S.Zero for name in ("x_i", "z_j", "z_k", "drive", "feedback")}
_TIME_NAMES = {"t", "t_in_timesteps", "lastupdate", "lastspike", "lastspike_j"}
Terms = dict[sympy.Symbol, sympy.Expr]


class Silence:
    """The variables of a trial with their derivatives. Each is renamed to part.name, as two parts may share a name."""

    variables: dict[sympy.Symbol, tuple[str, str]]  # The part and the name of each.
    given: dict[sympy.Symbol, float]  # The start values that `initial` gives.
    changing: set[sympy.Symbol]
    rates: Terms  # The derivative of each clock-driven variable. A late value stands for the present one.
    past: dict[tuple[str, str], sympy.Expr]  # By part and name, what each variable of a late value is in silence.
    of_neuron: list[sympy.Symbol]  # The neuron's clock-driven variables, and those that they depend on.
    lateness: float  # The seconds for which late values and a refractory period outlast all else.
    is_random: bool  # An equation or a statement draws random numbers.
    is_timeless: bool  # No equation or statement reads the time or draws random numbers.
    steps_are_timeless: bool  # The same, for the equations alone.

    def __init__(self, plan: Plan) -> None:
        cell = plan.main_population
        [dendrites] = cell.dendrites.values()
        assert cell.neuron
        self.parts = {cell.name: cell.neuron, dendrites.name: dendrites.strings}
        self.parts |= {projection.name: projection.rule for projection in plan.projections}
        self.weights = {_symbol(projection.name, projection.weight) for projection in plan.projections}
        self._collect_variables(plan)
        self._collect_rates(plan)
        self.silent_rates = {variable: rate.xreplace(SILENCE) for variable, rate in self.rates.items()}
        self.lasting = {variable for variable in self.changing if self.silent_rates.get(variable, 0) == 0}
        self.lasting |= self.weights
        own = {variable for variable in self.rates if self.variables[variable][0] == cell.name}
        self.of_neuron = sorted(self.with_dependencies(own) - self.weights, key=str)
        read = [*(self.silent_rates[x] for x in self.rates.keys() - self.weights), *self.past.values()]
        self.depends = sorted({name for code in read for name in names_in(code)})  # All that the analysis may read.

        dt, past = float(plan.parameters.dt), [x for each in plan.projections for x in each.past_values.values()]
        self.lateness = cell.refractory + dt * len(past)
        self._note_time_and_noise(plan)

    def _collect_variables(self, plan: Plan) -> None:
        past = {(each.name, name) for each in plan.projections for name in each.past_values}
        pairs = [(part, name) for part, strings in self.parts.items() for name in strings.variables]
        self.variables = {_symbol(*pair): pair for pair in pairs if pair not in past}
        self.given, self.changing = {}, set()
        for variable, (part, name) in self.variables.items():
            if (start := plan.given_start(part, name)) is not None:
                self.given[variable] = float(start)
            if name in self.parts[part].derivatives or name in self.parts[part].written:
                self.changing.add(variable)

    def _collect_rates(self, plan: Plan) -> None:
        """Write each part's derivatives in the variables of all parts."""
        cell = plan.main_population
        [dendrites] = cell.dendrites.values()
        on_dendrite = self._own_terms(dendrites.name)
        output, passed = on_dendrite[symbolic("output")], passed_potentials(dendrites.strings)
        potentials = {"u": output, "dendrites": output, "z": symbolic("z_j"), "not_refractory": sympy.true}
        potentials |= {name: symbolic(name if name in (passed or ()) else "0") for name in ("drive", "feedback")}
        potentials |= {} if passed else {"drive": output}
        from_dendrite = {symbolic(name): term for name, term in potentials.items()}
        on_neuron = from_dendrite | {x: term.xreplace(from_dendrite) for x, term in self._own_terms(cell.name).items()}

        def signals(read: dict[str, str]) -> Terms:
            return {symbolic(name): on_neuron.get(symbolic(own), symbolic(name)) for name, own in read.items()}

        of_neuron = signals({name: signal.quantity for name, signal in dendrites.neuron_signals.items()})
        terms = {cell.name: on_neuron, dendrites.name: on_dendrite}
        self.past, arguments = {}, {}
        for projection in plan.projections:
            offered = on_dendrite | signals({name: x.quantity for name, x in projection.signals_read.items()})
            own = self._own_terms(projection.name)
            found = terms[projection.name] = offered | {name: term.xreplace(offered) for name, term in own.items()}
            for name, past in projection.past_values.items():
                argument = symbolic(past.name).xreplace(found).xreplace(of_neuron)
                arguments[_symbol(projection.name, name)] = argument
                self.past[projection.name, name] = argument.xreplace(SILENCE)

        with_past = {}
        for variable, (part, name) in self.variables.items():
            strings = self.parts[part]
            if name in strings.derivatives and name not in strings.flagged(EVENT_DRIVEN):
                with_past[variable] = strings.inlined(strings.derivatives[name]).xreplace(terms[part])
                with_past[variable] = with_past[variable].xreplace(of_neuron)
        self.rates = {variable: rate.xreplace(arguments) for variable, rate in with_past.items()}

    def _own_terms(self, part: str) -> Terms:
        """A part's variables and subexpressions, each in the symbols of its variables."""
        strings = self.parts[part]
        renamed = {symbolic(name): _symbol(part, name) for name in strings.variables}
        return {symbolic(name): strings.inlined(name).xreplace(renamed) for name in strings.lines}

    def _note_time_and_noise(self, plan: Plan) -> None:
        read = {name for part in self.parts.values() for name in part.reads}
        random = {name for name in read if is_noise(name) or not getattr(plan.namespace.get(name), "stateless", True)}
        self.is_random = bool(random)
        self.is_timeless = not read & (random | _TIME_NAMES)
        self.steps_are_timeless = not any(_read_by_equations(x) & (random | _TIME_NAMES) for x in self.parts.values())

    def with_dependencies(self, variables: set[sympy.Symbol]) -> set[sympy.Symbol]:
        """Those of the variables that are clock-driven, and all such that they depend on in silence."""
        return _reached(variables, self.silent_rates)


def _symbol(part: str, name: str) -> sympy.Symbol:
    return symbolic(f"win_{part}_has_{name}")


def _reached(first: set[sympy.Symbol], links: Terms) -> set[sympy.Symbol]:
    """The keys of `links` that are among the `first`, or that these read through any number of links."""
    found: set[sympy.Symbol] = set()
    added = first & links.keys()
    while added:
        found |= added
        added = {symbol for variable in added for symbol in links[variable].free_symbols if symbol in links} - found
    return found


def _read_by_equations(strings: Strings) -> set[str]:
    return get_identifiers(" ".join(line.code for line in strings.lines.values()))
