"""What `dendbal info` prints."""

import math

from ..circuit.parts.circuit import Circuit
from ..circuit.parts.parts import Population
from ..runs.results.run import Run
from ..runs.results.verdict import final_value, has_target_rate
from ..support.errors import printable


def describe(run: Run) -> str:
    """A few lines on a run's settings, progress and result."""
    config, summary = run.config, run.summary()
    parameters, circuit = config.parameters, config.circuit
    advice = "; `dendbal resume` goes on with it" if run.status == "partial" else ""
    sizes = {population.name: config.settings.value(population, "neurons") for population in circuit.populations}
    pixels = sum(map(math.prod, run.shapes.values()))
    lines = [
        ("run", f"{config.task}, {config.scheme.name}, {config.form}, seed {config.seed}, scale {config.scale:g}"),
        ("status", f"{run.status}: {run.images:,} of {parameters.images:,} images{advice}"),
        ("network", f"{sum(sizes.values())} neurons, {pixels} inputs, dt = {parameters.dt}"),
        *(("data", line) for line in summary["preparation"].splitlines()),
        *(("loss", _loss(run, name)) for name in run.losses),
        *(("rate", _rate(run, population)) for population in circuit.populations),
        *(("silenced", f"{len(neurons)} in {name}") for name, neurons in config.settings.silenced.items()),
        *(("measure", f"{name}: {value:.4g}") for name, value in run.measures.items()),
        ("steps", f"{summary['steps']:,} in {run.seconds:.1f} s"),
        ("versions", ", ".join(f"{name} {number}" for name, number in run.versions.items())),
        *(("fallback", text) for text in summary["fallbacks"]),
        *(("warning", text) for text in summary["warnings"]),
    ]
    return printable("\n".join(f"{name:9}{text}" for name, text in lines))


def _loss(run: Run, name: str) -> str:
    """One input's loss. For a circuit, it says which populations decode it."""
    curve = run.loss_curves[name]
    text = f"{beside_mean(curve[-1], run.mean_pattern_losses[name])}, from {curve[0]:.4g} before training"
    is_circuit = isinstance(run.config.scheme, Circuit)
    return f"{text}; {name}, decoded from {' and '.join(run.sample.decoders[name])}" if is_circuit else text


def _rate(run: Run, population: Population) -> str:
    """One population's rate. For a circuit, it says which population that is."""
    text = "no spikes"
    if population.is_spiking:
        rate = run.rate_curves[population.name][-1]
        text = "not known" if math.isnan(rate) else f"{rate:.1f} Hz in the last test"
    if has_target_rate(population):
        text += f"; the target is {final_value(run.config, 'rate', run.images, population)}"
    size = run.config.settings.value(population, "neurons")
    return f"{text}; {population.name}, {size} neurons" if isinstance(run.config.scheme, Circuit) else text


def beside_mean(loss: float, mean: float | None) -> str:
    """A loss, with its share of the loss for always answering the mean pattern."""
    return f"{loss:.4g} ({loss / mean:.2f} of the mean pattern's {mean:.4g})" if mean else f"{loss:.4g}"
