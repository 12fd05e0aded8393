"""Rewrite a rule for the network of trials, so that each variable also accumulates its change.

A protocol may hold a weight fixed and still ask how much it would change. So beside each variable X, a rule gets
`win_X_change`. The weight itself moves only in the synapses whose `win_free` is 1.
"""

from collections.abc import Mapping
from dataclasses import replace

from brian2.utils.stringtools import word_substitute

from ...circuit.strings.parsed import EVENT_DRIVEN, Line, Strings, join, new_value
from ...circuit.strings.syntax import Statement
from ...plan.parts.plan import PlannedProjection


def change_of(variable: str) -> str:
    """The variable that accumulates another's change."""
    return f"win_{variable}_change"


def summed_variables(projection: PlannedProjection) -> list[str]:
    """The rule's variables whose changes are accumulated: the weight, and all others that can change for good."""
    rule = projection.rule
    changing = {projection.weight, *rule.derivatives, *rule.written} - {*rule.flagged(EVENT_DRIVEN)}
    changing -= projection.past_values.keys()
    return [name for name in rule.variables if name in changing and rule.lines[name].unit != "boolean"]


def in_trial_time(code: str) -> str:
    """The code with the time of its own trial in place of that of Brian2's clock."""
    shifted = word_substitute(code, {"t_in_timesteps": "int(win_now)", "t": "(win_now*dt)"})
    stored = {name: f"({name} + (win_now - t_in_timesteps)*dt)" for name in ("lastupdate", "lastspike", "lastspike_j")}
    return word_substitute(shifted, stored)


def line_in_trial_time(line: Line) -> Line:
    """The same for an equation. As the time differs between trials, they cannot share what is computed."""
    flags = tuple(flag for flag in line.flags if flag != "shared" or not line.code)
    return replace(line, code=in_trial_time(line.code), flags=flags)


def summing_rule(
    projection: PlannedProjection, evolves: bool, sums: Mapping[str, str] | None, renamed: Mapping[str, str]
) -> Strings:
    """The rule with its accumulated changes, and with the names in `renamed` replaced.

    With `sums`, one step covers a whole gap between spikes. Without, a long step comes only when all is at rest.
    """
    equations = [*map(str, _summing_lines(projection, evolves, sums)), "win_free : 1"]
    if projection.weight == "W":  # The autapse's trace decays with the neuron's, and not with the other partners'.
        equations += ["win_is_autapse : 1", "win_autapse_post = win_is_autapse*W*z_k : 1 (summed)"]
    blocks = {name: join(_summing_block(projection, block)) for name, block in projection.rule.blocks.items()}
    texts = {"equations": "\n".join(equations), **blocks}
    return Strings(**{part: word_substitute(text, renamed) for part, text in texts.items()})


def _summing_lines(projection: PlannedProjection, evolves: bool, sums: Mapping[str, str] | None) -> list[Line]:
    """The rule's equations, each repeated for its variable's change."""
    lines = {name: line_in_trial_time(line) for name, line in projection.rule.lines.items()}
    for name in summed_variables(projection):
        if name in projection.rule.derivatives:
            # A noise that has a name is the same in both equations.
            one_step = word_substitute(f"int(win_span > 0)*({lines[name].code})", {"xi": "xi_unnamed"})
            lines[name] = replace(lines[name], code=sums[name] if sums else one_step)
        lines[change_of(name)] = replace(lines[name], name=change_of(name))
    weight = projection.weight
    if weight in projection.rule.derivatives:
        lines[weight] = replace(lines[weight], code=f"win_free*({lines[weight].code})") if evolves else Line(weight)
    return list(lines.values())


def _summing_block(projection: PlannedProjection, block: list[Statement]) -> list[Statement]:
    """A block's statements, each of which also adds to its variable's change."""
    statements: list[Statement] = []
    for name, operator, code in block:
        code = in_trial_time(code)
        if name not in summed_variables(projection):
            statements.append((name, operator, code))
            continue
        step = f"win_step_{len(statements)}"
        size = {"+=": code, "-=": f"-({code})"}.get(operator, f"{new_value((name, operator, code))} - {name}")
        applied = f"win_free*{step}" if name == projection.weight else step
        statements += [(step, "=", size), (change_of(name), "+=", step), (name, "+=", applied)]
    return statements
