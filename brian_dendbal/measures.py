"""Measures of a trained network, and of its spikes."""

import numpy as np

from .circuit.parts.circuit import Circuit
from .circuit.parts.parts import Dendrite, Neuron, Population, Projection, Rule
from .circuit.parts.tools import SOURCES, Tool
from .data.stimuli import single_bars
from .plan.parts.neuron_signals import dendrite_strings, passed_potentials
from .plan.state.weights import at_soma, input_projections, recurrent_projections, transmits, weights_of
from .runs.evaluating.readout import Readout, readout
from .runs.results.encoding import Encoding
from .runs.results.recording import Recording
from .runs.results.run import Run, require
from .runs.results.verdict import coincidences, mean_cosine
from .support.errors import DendbalError
from .support.notices import notice
from .support.sparse import dense, from_users

__all__ = [
    "Readout",
    "balance",
    "field_similarity",
    "irregularity",
    "pair_correlations",
    "readout",
    "self_consistency",
    "synchrony",
]

# For potentials that were not recorded. It sums weights times traces, so `delay` and `delivers` are missing.
BALANCE = Tool(
    "balance",
    {
        Projection: "source target rule name eta constants initial connect weight clustered same_input",
        Rule: "equations on_pre on_post bounds constants pre_delay on_image",
        Population: "name size neuron dendrite compartments rate tau du eta_T tied one_spike_per_step",
        Neuron: "equations threshold reset refractory method on_image",
        Dendrite: "equations compartments coupling",
        **SOURCES,
    },
)
_NEEDS_COMPARTMENTS = "Dendritic balance needs inhibition on dendrites, with one compartment for each input."


def bar_match(run: Run) -> tuple[np.ndarray, int]:
    """Each field's cosine with the nearest single bar, and how many different bars the fields have found.

    A bar is found if a field correlates with it above 0.85; two crossing bars reach about 0.7. Correlation
    ignores a uniform background, which drives a neuron equally for every image.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> cosines, bars_found = db.bar_match(run)
    """
    if require(Run, run).config.task != "bars":
        raise DendbalError(f"bar_match needs a run on bars, not on {run.config.task}.")
    _notice_decoding_fields("bar_match", run)
    bars = single_bars(run.config.parameters.size)
    correlations = _cosines(run.F - run.F.mean(axis=1, keepdims=True), bars - bars.mean(axis=1, keepdims=True))
    return _cosines(run.F, bars).max(axis=1), int((correlations > 0.85).any(axis=0).sum())


def _has_feedforward(run: Run) -> bool:
    """Whether `run.F` is what drives the decoded population. In a deeper layer, D^T only stands in for it."""
    circuit = require(Run, run).config.circuit
    return circuit.main_population.tied or bool(input_projections(circuit, run.F.shape[1]))


def _weights_by_input(run: Run) -> np.ndarray | None:
    """The main population's weights from itself as neurons x inputs x neurons, if each input has a compartment."""
    state, circuit = run._circuit_state(), run.config.circuit
    kinds = {each.kind for each in input_projections(circuit, run.F.shape[1]) if each.on_dendrites}
    found = [dense(weights_of(state, each), each.name) for each in recurrent_projections(circuit) if each.kind in kinds]
    found = [weights for weights in found if weights.ndim == 3 and weights.shape[1] == run.F.shape[1]]
    return np.sum(found, axis=0) if found else None


def _notice_decoding_fields(measure: str, run: Run) -> None:
    if not _has_feedforward(run) and not run.losses:
        raise DendbalError(f"{measure} needs fields, and the main population has no weights from or to an input.")
    if not _has_feedforward(run):
        notice(
            "measure", f"The decoded population has no weights from the input, so {measure} measures the fields of D."
        )


def _cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The cosine of each row of the first with each row of the second."""
    lengths = np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
    return first @ second.T / np.maximum(lengths, 1e-300)


def field_similarity(run: Run) -> float:
    """The mean cosine between the fields of two different neurons.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> measures.field_similarity(run) < 0.9
    True
    """
    _notice_decoding_fields("field_similarity", run)
    return mean_cosine(run.F)


def self_consistency(run: Run) -> dict[str, float]:
    """How close F is to D^T, in direction and in length, and inhibition to -F D.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> cosines = measures.self_consistency(run)
    """
    if not _has_feedforward(run):
        raise DendbalError(
            "self_consistency compares F with D, and the decoded population has no weights F from the input. "
            "The weights of each projection are in run.state."
        )
    local = _weights_by_input(run)
    learned, balanced = (run.W, -run.F @ run.D) if local is None else (local, -run.F[:, :, None] * run.D)
    return {
        "cosine_F_D": mean_cosine(np.stack([run.F.ravel(), run.D.T.ravel()])),
        "length_F_over_D": float(np.linalg.norm(run.F) / (np.linalg.norm(run.D) or 1)),
        "cosine_W_FD": mean_cosine(np.stack([learned.ravel(), balanced.ravel()])),
    }


def balance(run: Run, encoding: Encoding | Recording, dendritic: bool = False) -> np.ndarray:
    """The correlation over time of excitation and inhibition: at each soma, or as neurons x inputs on each dendrite.

    If a recording holds the main population's drive and feedback, it is theirs, for the elements that were recorded.
    Otherwise they are computed from the weights. That refuses `delay`, `delivers`, any source but the first input's
    pixels and the population itself, and at the soma a dendrite whose output is no plain sum.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> encoding = db.encode(run, db.held_out_images(run.config)[:20])
    >>> measures.balance(run, encoding).shape
    (16,)
    """
    main = require(Run, run).config.circuit.main_population
    if dendritic and not main.kinds:
        raise BALANCE.refusal(Population, "dendrite", main.name, _NEEDS_COMPARTMENTS)
    kind = _balanced_kind(run.config.circuit) if dendritic else ""
    place = f"{main.name}.{kind}" if kind else main.name
    names = [f"{place}.drive", f"{place}.feedback"]
    if isinstance(encoding, Recording) and all(name in encoding for name in names):
        return _recorded_balance(*(encoding[name] for name in names))
    advice = f"Give it record(run, images, {names})."
    F, W = _weights_onto(run, kind, advice)
    if isinstance(encoding, Recording) and encoding.has_other_weights:
        raise DendbalError(f"In this recording, the potentials do not follow from the run's weights. {advice}")
    trials = _trials(encoding, None)
    if trials[0].decoder is None or not np.array_equal(dense(from_users(trials[0].decoder)), run.D):
        raise DendbalError("These spikes are of another network, or of an earlier state. Give encode(run, images).")
    x, z = np.vstack([trial.inputs() for trial in trials]), np.vstack([trial.traces() for trial in trials])
    x -= x.mean(axis=0)
    z -= z.mean(axis=0)
    if not dendritic:
        drive, feedback = x @ F.T, z @ W.T
        return _opposition(np.sum(drive * feedback, axis=0), np.sum(drive**2, axis=0) * np.sum(feedback**2, axis=0))
    covariances = F * np.einsum("jik,ik->ji", W, x.T @ z)
    return _opposition(covariances, F**2 * np.sum(x**2, axis=0) * np.sum(W @ (z.T @ z) * W, axis=2))


def _balanced_kind(circuit: Circuit) -> str:
    """The main population's first kind of dendrite that has both F and W, or else its first."""
    main, ends = circuit.main_population, {(each.target.name, each.weight) for each in circuit.projections}
    with_both = [kind for kind in main.kinds if {(main[kind].name, "F"), (main[kind].name, "W")} <= ends]
    return (with_both or list(main.kinds))[0]


def _weights_onto(run: Run, kind: str, advice: str) -> tuple[np.ndarray, np.ndarray]:
    """F and W that give the drive as F x and the feedback as W z, on one kind of dendrite or else at the somas."""
    circuit, state = run.config.circuit, run._circuit_state()
    main = circuit.main_population
    if not circuit.decoders:  # The decoder shows whether the spikes are of this run.
        raise BALANCE.refusal(Circuit, "decode", circuit.name, advice)
    onto = [each for each in circuit.projections if each.population.name == main.name and each.adds_to_potential]
    acting = [each for each in onto if (each.kind == kind if kind else transmits(each))]
    _check_sources(circuit, acting, advice)
    BALANCE.check(main, *acting, advice=advice)
    if not kind and any(passed_potentials(dendrite_strings(each.equations)) is None for each in main.kinds.values()):
        raise BALANCE.refusal(Dendrite, "equations", main.name, f"Its output is no plain sum. {advice}")
    if main.tied:
        return run.F, run.W

    neurons, inputs = run.F.shape
    totals = {"F": np.zeros((neurons, inputs)), "W": np.zeros((neurons, inputs, neurons) if kind else (neurons,) * 2)}
    if kind and {each.weight for each in acting} != {"F", "W"}:
        raise BALANCE.refusal(Population, "dendrite", main.name, _NEEDS_COMPARTMENTS)
    for projection in acting:
        weights = weights_of(state, projection)
        weights = dense(weights if kind else at_soma(weights), projection.name)
        if weights.shape != totals[str(projection.weight)].shape:
            owner = Dendrite if main.kinds[kind].compartments else Population
            raise BALANCE.refusal(owner, "compartments", main.name, f"{_NEEDS_COMPARTMENTS} {advice}")
        totals[str(projection.weight)] += weights
    return totals["F"], totals["W"]


def _check_sources(circuit: Circuit, projections: list[Projection], advice: str) -> None:
    """Refuse all but F from the first input's pixels, and W from the main population's own spikes."""
    weights = {circuit.inputs[0]: "F", circuit.main_population.name: "W"}
    for projection in projections:
        source = projection.source_name
        if source not in weights:
            why = f"The spikes alone do not give what comes from '{source}'."
            raise BALANCE.refusal(Projection, "source", projection.name, f"{why} {advice}")
        if projection.weight != weights[source]:
            why = f"It expects {weights[source]} from '{source}'."
            raise BALANCE.refusal(Projection, "weight", projection.name, f"{why} {advice}")


def _recorded_balance(drive: np.ndarray, feedback: np.ndarray) -> np.ndarray:
    if drive.shape != feedback.shape:
        raise DendbalError("balance needs the drive and the feedback of the same elements.")
    drive, feedback = (values - values.mean(axis=(0, 1)) for values in (drive, feedback))
    variances = np.sum(drive**2, axis=(0, 1)) * np.sum(feedback**2, axis=(0, 1))
    return _opposition(np.sum(drive * feedback, axis=(0, 1)), variances)


def _trials(response: Encoding | Recording, population: str | None) -> list[Encoding]:
    """One population's response in each trial. An encoding is one trial."""
    trials = response.encodings if isinstance(response, Recording) else [require(Encoding, response)]
    return [trial if population is None else trial[population] for trial in trials]


def _opposition(covariances: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Minus the correlation, from the covariance and the product of the variances. It is NaN where one is constant."""
    return -covariances / np.sqrt(np.where(variances > 0, variances, np.nan))


def synchrony(encoding: Encoding | Recording, population: str | None = None) -> float:
    """The number of other neurons that fire in the same step as a spike, on average.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> encoding = db.encode(run, db.held_out_images(run.config)[:20])
    >>> measures.synchrony(encoding) < 1
    True
    """
    trials = _trials(encoding, population)
    steps = len(trials[0].images) * trials[0].parameters.presentation_steps
    return coincidences(np.concatenate([trial.spike_steps + number * steps for number, trial in enumerate(trials)]))


def irregularity(encoding: Encoding | Recording, population: str | None = None) -> np.ndarray:
    """Each neuron's coefficient of variation of its intervals: 1 for Poisson spikes, and NaN with fewer than two.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> encoding = db.encode(run, db.held_out_images(run.config)[:20])
    >>> measures.irregularity(encoding).shape
    (16,)
    """
    trials, found = _trials(encoding, population), []
    for neuron in range(trials[0].parameters.neurons):
        intervals = np.concatenate([np.diff(trial.spike_steps[trial.spike_neurons == neuron]) for trial in trials])
        found.append(intervals.std() / intervals.mean() if len(intervals) > 1 else np.nan)
    return np.array(found)


def pair_correlations(encoding: Encoding | Recording, population: str | None = None) -> np.ndarray:
    """Pearson's correlation of the traces as neurons x neurons. It is NaN on the diagonal and for a silent neuron.

    >>> run = db.train("bars", scale=0.02, progress=False)
    >>> encoding = db.encode(run, db.held_out_images(run.config)[:20])
    >>> correlations = measures.pair_correlations(encoding)
    """
    traces = np.vstack([trial.traces() for trial in _trials(encoding, population)])
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.atleast_2d(np.corrcoef(traces.T))
    np.fill_diagonal(correlations, np.nan)
    return correlations
