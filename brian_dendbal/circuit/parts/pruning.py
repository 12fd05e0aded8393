"""Pruning of dendritic inhibition: how it changes a circuit, when the weights are ranked, and which ones go.

Pruned dendritic weights decay, and somatic weights of their own take over spiking. A pruned weight keeps its rule, far
weaker than the decay, so that a later ranking can recall it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2.equations.equations import DIFFERENTIAL_EQUATION

from ...support.errors import DendbalError
from ...support.part_name import PartName
from ..parameters.parameters import Parameters
from ..strings.parsed import parse
from .circuit import Circuit
from .parts import Dendrite, Neuron, Population, Projection, Rule, as_rule
from .state_keys import State
from .tools import SOURCES, Tool

PRUNING_SPEED = 3
DRIVE_ONLY = "output = drive : 1"
# It sees the projections that it changes. It ranks all their synapses, so `connect` and same_input are missing.
PRUNING = Tool(
    "pruned",
    {
        Projection: "source target rule name eta constants initial weight delay",
        Rule: "equations on_pre on_post bounds constants delivers pre_delay",
        Population: "name size neuron dendrite compartments rate tau du eta_T tied one_spike_per_step",
        Neuron: "equations threshold reset refractory method on_image",
        Dendrite: "equations compartments",
        **SOURCES,
    },
)


def with_pruning(circuit: Circuit) -> Circuit:
    """The circuit with a decay for marked weights on each dendritic W, and with a somatic W beside each."""
    dendritic = _dendritic(circuit)
    if not dendritic:
        raise DendbalError(f"pruned needs dendritic inhibition, which '{circuit.name}' does not have.")
    beside = {somatic.name: somatic for each in dendritic if (somatic := _somatic_beside(each, circuit))}
    PRUNING.check(*dendritic, *beside.values(), advice="It ranks all synapses, so it takes no radius or other mask.")
    copies, projections = somatic_copies(circuit), []
    for projection in circuit.projections:
        rule = as_rule(projection.rule)
        if projection.name in copies:
            projections.append(_somatic_copy(projection, copies[projection.name], circuit))
        if projection.name in beside:
            rule = _with_correlation(rule)
        elif projection.on_dendrites and projection.weight == "W":
            rule = _with_decay(rule)
        projections.append(replace(projection, rule=rule))
    circuit = replace(circuit, projections=projections)
    for population in {projection.population.name: projection.population for projection in dendritic}.values():
        circuit = circuit.with_population(replace(population, dendrite=_without_feedback(population)))
    return circuit


def _somatic_copy(dendritic: Projection, name: str, circuit: Circuit) -> Projection:
    """A dendritic projection once more on the soma. The planner gives W its start, once the shapes are known."""
    prefix = f"{dendritic.name}."
    initial = {key.removeprefix(prefix): value for key, value in circuit.initial.items() if key.startswith(prefix)}
    initial = {key: value for key, value in {**dendritic.initial, **initial}.items() if key != "W"}
    rule = _with_correlation(as_rule(dendritic.rule))
    return replace(dendritic, target=dendritic.population, rule=rule, name=name, initial=initial)


def somatic_copies(circuit: Circuit) -> dict[str, str]:
    """For each dendritic W without a somatic one beside it, the name of the copy that pruning puts on the soma."""
    alone = [projection.name for projection in _dendritic(circuit) if not _somatic_beside(projection, circuit)]
    return {name: "somatic" if name == "dendritic" else f"{name}_somatic" for name in alone}


def also_for_copies(by_setting: Mapping[PartName, Any], circuit: Circuit) -> dict[PartName, Any]:
    """Settings or schedules for the pruned `circuit`. A somatic copy takes its original's, unless it has its own."""
    copies = somatic_copies(circuit)
    inherited = {PartName.of(copies[x.part], x.name): value for x, value in by_setting.items() if x.part in copies}
    return inherited | dict(by_setting)


def _dendritic(circuit: Circuit) -> list[Projection]:
    return [projection for projection in circuit.projections if projection.on_dendrites and projection.weight == "W"]


def _somatic_beside(dendritic: Projection, circuit: Circuit) -> Projection | None:
    """The projection of W from the same source onto the same neurons' somas."""
    for other in circuit.projections:
        is_alike = other.source_name == dendritic.source_name and other.weight == "W"
        if is_alike and other.target.name == dendritic.population.name:
            return other
    return None


def _with_decay(rule: Rule) -> Rule:
    lines = {line.name: line for line in parse(rule.equations)}
    change = f"{lines['W'].code} - is_pruned*{PRUNING_SPEED}*eta_W*W"
    lines["W"] = replace(lines["W"], kind=DIFFERENTIAL_EQUATION, code=change)
    return replace(rule, equations="\n".join([*map(str, lines.values()), "is_pruned : 1"]))


def _with_correlation(rule: Rule) -> Rule:
    return replace(rule, equations=f"{rule.equations}\ndC/dt = eta_C*(z_j*z_k - C) : 1")


def _without_feedback(population: Population) -> Dendrite:
    """The population's dendrite, with an output that leaves the dendritic inhibition out."""
    if not isinstance(population.dendrite, Dendrite):
        raise PRUNING.refusal(Population, "dendrite", population.name, "It needs one plain Dendrite, not named kinds.")
    lines = {line.name: line for line in parse(population.dendrite.equations)}
    if "u" in lines or ("output" in lines and str(lines["output"]) != DRIVE_ONLY):
        advice = "It needs the plain u and output, or it would inhibit twice, through the dendrite and on the soma."
        raise PRUNING.refusal(Dendrite, "equations", population.name, advice)
    if "output" in lines:
        return population.dendrite
    return replace(population.dendrite, equations=f"{population.dendrite.equations}\n{DRIVE_ONLY}")


def is_ranking_due(parameters: Parameters, image: int) -> bool:
    """Whether the weights are ranked before this image."""
    since = image - parameters.prune_from
    return bool(parameters.pruned) and since >= 0 and since % parameters.prune_every == 0


def next_ranking(parameters: Parameters, image: int) -> int:
    """The first image after this one before which the weights are ranked."""
    rankings = max(0, (image - parameters.prune_from) // parameters.prune_every + 1)
    return parameters.prune_from + rankings * parameters.prune_every


def pruning_marks(state: State, circuit: Circuit, fraction: float) -> State:
    """For each dendritic projection of a circuit `with_pruning`, the marks on the weights that matter least."""
    marks = {}
    for projection in _dendritic(circuit):
        somatic = _somatic_beside(projection, circuit)
        assert somatic
        is_recurrent = projection.source_name == projection.population.name
        weights, correlations = state[f"{projection.name}.W"], state[f"{somatic.name}.C"]
        marks[f"{projection.name}.is_pruned"] = least_important(weights, correlations, fraction, is_recurrent)
    return marks


def least_important(weights: np.ndarray, correlations: np.ndarray, fraction: float, is_recurrent: bool) -> np.ndarray:
    """Mark the given fraction of weights with the lowest |W^i_jk <z_j z_k>|. Autapses are never marked."""
    importance = np.abs(weights * correlations[:, None, :])
    may_go = np.ones(importance.shape, dtype=bool)
    if is_recurrent:
        may_go &= ~np.eye(len(importance), dtype=bool)[:, None, :]
    order = np.argsort(np.where(may_go, importance, np.inf), axis=None, kind="stable")
    marks = np.zeros(importance.shape)
    marks.flat[order[: round(fraction * may_go.sum())]] = 1
    return marks
