"""How windowed projections learn: as a window closes, each variable takes the sum of its stepwise changes.

1. Each term of a rule is summed over the window, in closed form if `sums` has one, or else at every step.
2. Groups and synapses are given the variables that those sums need.
3. The changes are applied, with the safeguards of `safeguards`.
"""

from collections import defaultdict

import sympy
from brian2.utils.stringtools import word_substitute

from ...circuit.strings.parsed import as_code, symbolic
from ...plan.form.midpoint import drive_terms, needs_midpoint
from ...plan.form.terms import Term, split_terms, terms
from ...plan.parts.kernels import LEARNING, SQUARED_ERROR, SYNAPSES_NEURON
from ...plan.parts.plan import PlannedProjection
from ...plan.parts.wiring import has_all_autapses
from ..stepwise.network_code import GroupCode, Lifetime, NetworkCode, Purpose
from ..stepwise.phases import ACCUMULATE
from ..stepwise.populations import NEXT_IMAGE, THIS_IMAGE
from ..stepwise.projections import names_on_target, neurons_variable
from . import safeguards, sums
from .phases import CLOSE_GROUP, GATHER, GATHER_FOR_LOSS, HALFWAY, LEARN, NOTE, NOTE_TARGET, OPEN_GROUP, RAISE_LEVEL
from .sums import BEFORE_FEEDBACK, BEFORE_NEURON, FEEDBACK_DECAY, FEEDBACK_NEURON, GATHERED, Ramp, Sum, Trace
from .transmission import level_changes, level_of, reaches_soma


def write_learning(code: NetworkCode) -> None:
    """Add the learning of all windowed projections. The potentials must have been written."""
    _write_trace_sums(code)
    for group in list(code.groups.values()):
        _write_learning_on(code, group)
    safeguards.write_activity(code)
    for group in code.groups.values():
        group.add(OPEN_GROUP, *(f"{name} = 0" for name in group.variables_with(Lifetime.PER_WINDOW)))


def _write_trace_sums(code: NetworkCode) -> None:
    for population in code.plan.populations:
        if population.is_exponential:
            group = code.groups[population.name]
            for name in sums.TRACE_SUMS:
                group.declare(name, Lifetime.PERSISTENT)
            opening, arriving = sums.trace_statements(code.plan, population)
            group.add(OPEN_GROUP, *opening)
            group.add(RAISE_LEVEL, *arriving)


def _write_learning_on(code: NetworkCode, group: GroupCode) -> None:
    """The projections onto one group are written together, because each reads the potential that all make."""
    learners = [_Learner(code, projection) for projection in code.projections_onto(group) if projection.is_windowed]
    changes = [learner.changes() for learner in learners]
    if learners and learners[0].projection.weight == "D" and learners[0].drive_is_ramp:
        group.remove(Purpose.LOSS)
        square = split_terms(symbolic("(drive + feedback)**2"), "z_k", {"drive", "feedback"}, set())
        group.add(CLOSE_GROUP, f"{SQUARED_ERROR} += {learners[0].total(square)}")
    _write_gathering(group, learners)
    needs_feedback_decay = any(FEEDBACK_DECAY in learner.needs for learner in learners)
    for learner, change in zip(learners, changes, strict=True):
        if needs_feedback_decay:
            learner.keep_feedback_decay()
        learner.write_notes()
        learner.apply(change)


def _write_gathering(group: GroupCode, learners: list["_Learner"]) -> None:
    """Let the feedback synapses add up their compartment's sums at the window's end.

    Sums that only rules for F need are gathered within the loop in which W learns, which saves a pass over W.
    """
    feedback = [learner for learner in learners if learner.projection.potential == "feedback"]
    needed = {name for learner in learners for name in learner.needs}
    needed_early = {name for learner in feedback for name in learner.needs}
    for name in sorted(GATHERED.keys() & needed):
        group.declare(name, Lifetime.PER_WINDOW)
        phase = LEARN["feedback"]
        if name in needed_early:
            phase = GATHER_FOR_LOSS if learners[0].projection.weight == "D" else GATHER
        recurrent = [learner for learner in feedback if has_all_autapses(learner.plan, learner.projection)]
        for learner in recurrent[:1] if name == FEEDBACK_NEURON else feedback:
            neuron = SYNAPSES_NEURON if group.is_dendrites else "j"
            added = GATHERED[name].code.format(weight=learner.projection.signed_weight, neuron=neuron)
            learner.synapses.add(phase, f"{name} += {added}")
            learner.needs |= GATHERED[name].needs


class _Learner:
    """Writes the learning of one windowed projection. `needs` collects the variables that its sums read."""

    def __init__(self, code: NetworkCode, projection: PlannedProjection) -> None:
        self.code = code
        self.plan = code.plan
        self.projection = projection
        self.synapses = code.synapses[projection.name]
        self.group = code.groups[projection.group_name]
        self.needs: set[str] = set()

    # The shapes of the signals

    @property
    def drive_is_ramp(self) -> bool:
        return list(self.group.terms["drive"]) == ["images"]

    def _feedback_projections(self) -> list[PlannedProjection]:
        """Those that make the feedback, if it is one decaying level that comes from synapses on this group alone."""
        found = [other for other in self.code.projections_onto(self.group) if other.potential == "feedback"]
        if not found or not found[0].is_windowed or len(self.group.terms["feedback"]) > 1:
            return []
        from_dendrites = any(
            other.target is self.projection.target and other.potential == "feedback" and reaches_soma(other)
            for other in self.plan.projections
        )
        return [] if from_dendrites and not self.group.is_dendrites else found

    def _shapes(self) -> dict[sympy.Expr, Ramp | Trace]:
        """The signals of the target whose course within a window is known."""
        shapes: dict[sympy.Expr, Ramp | Trace] = {}
        if self.drive_is_ramp:
            shapes[symbolic("drive")] = Ramp(THIS_IMAGE, NEXT_IMAGE)
        if feedback := self._feedback_projections():
            shapes[symbolic("feedback")] = Trace("feedback", sums.tau_number(self.plan, feedback[0].source))
        if self.projection.target.is_exponential:
            shapes[symbolic("z_j")] = Trace("neuron", sums.tau_number(self.plan, self.projection.target))
        return shapes

    def _source_shape(self) -> Ramp | Trace:
        if self.projection.source.is_images:
            return Ramp(f"{THIS_IMAGE}_pre", f"{NEXT_IMAGE}_pre")
        return Trace("source", sums.tau_number(self.plan, self.projection.source))

    # Sums over the window

    def changes(self) -> dict[str, str]:
        """The code for each variable's change in a window."""
        changes = {}
        for variable in self.projection.rule.derivatives:
            if found := terms(self.projection, variable):
                changes[variable] = f"{self._factor(variable)}*({self.total(found)})"
        return changes

    def _factor(self, variable: str) -> str:
        """What turns the sum of a variable's derivatives into its change."""
        return f"{LEARNING}*dt/{safeguards.burst_divisor(self.plan, self.projection, terms(self.projection, variable))}"

    def total(self, found: list[Term], times: Ramp | None = None) -> str:
        """The code for the window's sum of the terms, each `times` a ramp. Equal coefficients are factored out."""
        by_coefficient: dict[sympy.Expr, list[str]] = defaultdict(list)
        unsummed: dict[tuple[sympy.Expr, int], sympy.Expr] = defaultdict(int)
        for term in found:
            if closed := self._closed_sum(term, times):
                by_coefficient[term.coefficient].append(closed.code)
                self.needs |= closed.needs
            else:
                unsummed[term.coefficient, term.power] += term.local
        for (coefficient, power), local in unsummed.items():
            by_coefficient[coefficient].append(self._sum_at_every_step(power, local))
        if self.projection.is_symmetric:  # Its rule has one coefficient.
            [parts] = by_coefficient.values()
            parts.append(sums.MIRRORED)
        return " + ".join(f"({as_code(factor)})*({' + '.join(parts)})" for factor, parts in by_coefficient.items())

    def _closed_sum(self, term: Term, times: Ramp | None) -> Sum | None:
        """The term's sum over the window in closed form, if each of its signals has a known shape."""
        shapes = self._shapes()
        signals: list[Ramp | Trace | None] = [self._source_shape() for _ in range(term.power)]
        signals += [times] if times else []
        for factor in sympy.Mul.make_args(term.local) if term.local != 1 else ():
            base, exponent = factor.as_base_exp()
            if exponent not in (1, 2):
                return None
            signals += [shapes.get(base) for _ in range(int(exponent))]
        closed = sums.closed_sum(signals)
        if closed and FEEDBACK_NEURON in closed.needs:  # That sum is gathered from the autapses.
            return closed if any(has_all_autapses(self.plan, x) for x in self._feedback_projections()) else None
        return closed

    def _sum_at_every_step(self, power: int, local: sympy.Expr) -> str:
        """Let the compartment sum its function at each step, weighted by each shape that the source's signal has."""
        listed = self.code.unsummed_terms[self.projection.name]
        listed.append(as_code(local))
        value = word_substitute(as_code(local), names_on_target(self.projection))

        def summed(shape: str, share: str) -> str:
            variable = f"win_sum_{self.projection.name}_{len(listed)}_{shape}"
            self.group.declare(variable, Lifetime.PER_WINDOW)
            self.group.add(ACCUMULATE, f"{variable} += {share}*({value})")
            return variable

        source = self.projection.source
        if not power:
            return summed("plain", "1")
        if source.is_images:
            this, following = summed("this", "(1 - win_fade)"), summed("next", "win_fade")
            return f"{THIS_IMAGE}_pre*{this} + {NEXT_IMAGE}_pre*{following}"
        total = summed("decay", f"win_decay_{sums.tau_number(self.plan, source)}")
        before = f"win_before_{len(listed)}"
        self._note(before, total)
        return f"win_level_pre*{total} - {before}"

    # What the sums need

    def _note(self, variable: str, so_far: str) -> None:
        """As a spike arrives, note the part of a sum that lies before it."""
        self.synapses.declare(variable, Lifetime.UNTIL_LEARNED)
        self.synapses.add(NOTE, f"{variable} += {sums.jump(self.plan, self.projection.source)}*({so_far})")

    def _rest(self) -> str:
        """The sum of the squared decay from this step to the window's end."""
        return f"win_rest_decay_{sums.tau_number(self.plan, self.projection.source)}"

    def keep_feedback_decay(self) -> None:
        """Keep the compartment's sum of its feedback times the decay, if this projection adds to that feedback."""
        self.group.declare(FEEDBACK_DECAY, Lifetime.PER_WINDOW)
        if self.projection.potential == "feedback":
            for phase, added in level_changes(self.plan, self.projection).items():
                self.synapses.add(phase, f"{FEEDBACK_DECAY} += {self.projection.signed_weight}*{added}*{self._rest()}")

    def write_notes(self) -> None:
        """Note the sums before each spike that the closed forms need, and let synapses read their neuron's sums."""
        if BEFORE_FEEDBACK in self.needs:
            level = level_of(self.plan, self._feedback_projections()[0])
            self._note(BEFORE_FEEDBACK, f"{FEEDBACK_DECAY} - {level}*{self._rest()}")
            if self.projection.is_symmetric:
                so_far = f"{FEEDBACK_DECAY}_pre - {level}_pre*{self._rest()}"
                mirrored = f"{sums.jump(self.plan, self.projection.source)}*({so_far})"
                self.synapses.add(NOTE_TARGET, f"{BEFORE_FEEDBACK} += {mirrored}", purpose=Purpose.MIRROR)
        if BEFORE_NEURON in self.needs:
            self._note(BEFORE_NEURON, f"win_sum_z_decay_soma - win_level_soma*{self._rest()}")
        if self.projection.target.is_exponential:
            for name in sums.TRACE_SUMS:
                self.synapses.references[f"{name}_soma"] = neurons_variable(self.projection, name)

    # Applying the changes

    def apply(self, changes: dict[str, str]) -> None:
        """Write the statements that change the variables. All changes are computed before any is applied."""
        phase = LEARN[self.projection.potential]
        estimates = [f"win_{name}_change = {code}" for name, code in changes.items()]
        self.synapses.add(phase, *estimates)
        if needs_midpoint(self.projection):
            self.synapses.add(phase, *self._at_midpoint(changes, estimates))
        safeguards.write_change_check(self.code, self.projection, list(changes))
        self.synapses.add(phase, *(f"{name} = {self._moved(name)}" for name in changes))
        safeguards.write_range_checks(self.code, self.projection)
        noted = self.synapses.variables_with(Lifetime.UNTIL_LEARNED)
        self.synapses.add(phase, *(f"{name} = 0" for name in noted), purpose=Purpose.CLEAR)

    def _at_midpoint(self, changes: dict[str, str], estimates: list[str]) -> list[str]:
        """The statements that compute the estimated changes again. The compartment's sums take a pass of their own."""
        projection, changes = self.projection, dict(changes)
        halfway = {name: f"win_{name}_half" for name in changes}
        midpoints = [f"{halfway[name]} = {self._moved(name, '0.5*')}" for name in changes]
        gathered = {}
        if "F" in changes and "sum_F2" in projection.rule.reads:
            growth = f"win_{projection.name}_F2_growth"
            gathered[growth] = f"{halfway['F']}**2 - F**2"
            halfway["sum_F2"] = f"clip(sum_F2 + {growth}, 0, inf)"
        if projection.divides and (found := drive_terms(projection)):
            shift = Ramp(f"win_{projection.name}_shift_this", f"win_{projection.name}_shift_next")
            for variable, image in ((shift.this, THIS_IMAGE), (shift.next, NEXT_IMAGE)):
                gathered[variable] = f"({halfway['F']} - F)*{image}_pre"
            changes["F"] += f" + {self._factor('F')}*({self.total(found, times=shift)})"
        for variable in gathered:
            self.group.declare(variable, Lifetime.PER_WINDOW)
        if gathered:
            self.synapses.add(HALFWAY, *estimates, *midpoints, *(f"{x} += {added}" for x, added in gathered.items()))
        return midpoints + [f"win_{name}_change = {word_substitute(code, halfway)}" for name, code in changes.items()]

    def _moved(self, variable: str, share: str = "") -> str:
        code = f"{variable} + {share}win_{variable}_change"
        return self.projection.constrained(code) if variable == self.projection.weight else code
