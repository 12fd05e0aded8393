"""What `dendbal info` prints."""

from ..errors import printable
from ..runs.result import Run
from ..runs.verdict import final_value


def describe(run: Run) -> str:
    """A few lines on a run's settings, progress and result."""
    config, summary = run.config, run.summary()
    parameters = config.decoded_parameters()
    target = final_value(config, "rate", run.images)
    advice = "; `dendbal resume` goes on with it" if run.status == "partial" else ""
    lines = {
        "run": f"{config.task}, {config.scheme.name}, {config.form}, seed {config.seed}, scale {config.scale:g}",
        "status": f"{run.status}: {run.images:,} of {parameters.images:,} images{advice}",
        "network": f"{parameters.neurons} neurons, {len(run.D)} inputs, dt = {parameters.dt}",
        "data": summary["preparation"],
        "loss": f"{loss_beside_mean(run)}, from {run.loss_curve[0]:.4g} before training",
        "rate": f"{summary['rate_hz']:.1f} Hz in the last test; the target is {target}",
        "steps": f"{summary['steps']:,} in {run.seconds:.1f} s",
        "versions": ", ".join(f"{name} {number}" for name, number in run.versions.items()),
    }
    shown = [*lines.items(), *(("warning", text) for text in summary["warnings"])]
    return printable("\n".join(f"{name:9}{text}" for name, text in shown if text))


def loss_beside_mean(run: Run) -> str:
    """The loss, with its share of the loss for always answering the mean pattern."""
    mean = run.mean_pattern_loss
    if not mean:
        return f"{run.loss:.4g}"
    return f"{run.loss:.4g} ({run.loss / mean:.2f} of the mean pattern's {mean:.4g})"
