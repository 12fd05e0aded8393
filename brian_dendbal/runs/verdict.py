"""Whether a run has learned, and if not, what to try. `dendbal info` uses this, so it must not import Brian2."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

NEAR_MEAN, ABOVE_BEST, ALIKE, RATE_FACTOR = 0.9, 1.3, 0.9, 2.0
MOST_FIELDS = 256
# The least eta_F times the time for which F learns. The presets have 1.2 to 4 times as much.
NEEDED = {"slow": {"": 4.0}, "decay": {"": 600.0, "mnist": 60.0, "custom": 100.0}}


def mean_cosine(fields: np.ndarray, signed: bool = True) -> float:
    """Over pairs of different rows."""
    unit = fields / np.maximum(np.linalg.norm(fields, axis=1, keepdims=True), 1e-300)
    cosines = (unit @ unit.T)[np.triu_indices(len(unit), 1)]
    return float(np.mean(cosines if signed else np.abs(cosines))) if len(cosines) else np.nan


def coincidences(spike_steps: np.ndarray) -> float:
    """How many other spikes share a spike's step, on average."""
    together = np.unique(spike_steps, return_counts=True)[1]
    return float((together * (together - 1)).sum() / max(1, together.sum()))


def doubts(summary: Mapping[str, Any], config: Mapping[str, Any], F: Any, D: Any, spike_steps: Any) -> Iterator[str]:
    """`config` is plain, in SI units. `spike_steps` are those of the last test's first images."""
    p, curve, loss = summary["parameters"], summary["loss_curve"], summary["loss"]
    mean, seconds = summary["mean_pattern_loss"], summary["images"] * p["presentation"]
    if summary["status"] != "complete":
        return
    decoded = config["scheme"].get("decode", {"name": "neurons"})

    def own(key: str) -> float:
        found = [config.get("overrides", {}).get(f"{decoded['name']}.{key}"), decoded.get(key), p[key]]
        value = next(x["value"] if isinstance(x, dict) else x for x in found if x is not None)
        schedules = [config.get("schedule", {}).get(name, ()) for name in (key, f"{decoded['name']}.{key}")]
        return value * np.prod([[1, *(y for x, y in sorted(rows) if x < summary["images"])][-1] for rows in schedules])

    target, rate, best = own("rate"), summary["rate_hz"], min(curve[1:] or curve)
    remedy = _remedy(summary, config, coincidences(spike_steps[...]) - (len(F) - 1) * rate * p["dt"])
    if is_poor := mean is not None and loss > NEAR_MEAN * mean:
        how = "above" if loss > mean else "hardly below"
        yield f"The loss, {loss:.3g}, is {how} that of always answering the mean pattern, {mean:.3g}. {remedy}"
    elif loss > max(ABOVE_BEST * best, best + 0.1 * (mean or 0)):
        yield f"The loss has risen from {best:.3g} to {loss:.3g}. {remedy}"
    # Inputs that vary along one line are coded well by equal fields.
    if F.shape[1] > 2 and loss > 0.45 * (mean or 0):
        alike, read_alike = (mean_cosine(x, signed=False) for x in (F[:MOST_FIELDS], D[:, :MOST_FIELDS].T))
        # Hebbian fields all contain the mean input. They differ enough if the decoder gains by telling them apart.
        if alike > ALIKE and (is_poor or read_alike > ALIKE):
            yield f"The fields are all alike: their mean cosine is {alike:.2f}. {remedy}"
    expected = target * len(F) * p["test_images"] * p["presentation"]
    if own("eta_T") and expected > 100 and not 1 / RATE_FACTOR < rate / target < RATE_FACTOR:
        yield (
            f"The neurons fire at {rate:.3g} Hz, and their target is {target:.3g} Hz. Either the thresholds lag, so "
            "raise eta_T or images, or the test images are unlike the training ones."
        )
    needed, learning = NEEDED.get(config["scheme"]["preset"]), seconds - p["F_from"] * p["presentation"]
    if needed and p["eta_F"] and not (mean and curve[0] < mean / 1.1):  # A trained start needs less.
        wanted = needed.get(config["task"], needed[""]) / p["eta_F"]
        if learning < wanted:
            images = float(f"{summary['images'] + (wanted - learning) / p['presentation']:.2g}")
            yield (
                f"F learns slowly in '{config['scheme']['preset']}', and needs {images:,.0f} images or more at this "
                f"eta_F, not {summary['images']:,}. Raise scale, or use 'simultaneous' for short runs."
            )


def _remedy(summary: Mapping[str, Any], config: Mapping[str, Any], synchrony: float) -> str:
    """`synchrony` is beyond chance."""
    p, preparation = summary["parameters"], config.get("preparation")
    size = preparation["size"] if preparation else 0
    is_signed = preparation and "centre" in preparation["steps"] and "split" not in preparation["steps"]
    if is_signed and (synchrony > 0.5 or summary["loss"] > ABOVE_BEST * min(summary["loss_curve"])):
        return f"Neurons of opposite sign may excite each other. Try du={2 * p['du']:.2g} prepare={p['prepare']}."
    if synchrony > 0.5:
        if p["delay"]:
            return "Neurons fire together before inhibition arrives. Try a shorter delay, or a refractory period."
        return f"Neurons fire together before inhibition arrives. Try dt={250 * p['dt']:.3g}ms, or a larger du."
    if size and p["du"] > (0.3 if is_signed else 0.05) * size:
        return f"The noise is too strong for inputs of mean squared length {size:.2g}. Lower du, or leave it unset."
    if p["eta_D"] * summary["images"] * p["presentation"] < 20:
        return "The run is too short for its learning rates. Raise scale or images."
    if preparation and "centre" not in preparation["steps"]:
        return "What all patterns share may hide their differences. Try prepare=auto, or prepare=centre+split+scale."
    if config["task"] == "custom":
        return "The patterns may share little, or change too fast. Try more neurons, or a longer presentation."
    return "The noise or a learning rate may be too high. Try a lower du or dt, or lower learning rates."
