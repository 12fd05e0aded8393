"""The paper's equations in NumPy, for given spikes. It shares no code with the package. Times are in ms."""

import numpy as np


def floored_inverse(F):
    return np.sign(F) / np.maximum(np.abs(F), 0.002)


def dividing_rule(scheme, F, member, zj, x, local):
    if scheme == "clustered":
        return zj * (x + F * (((local - (F * x) @ member.T) / (F**2 @ member.T)) @ member))
    if scheme == "decay":
        return zj * local * floored_inverse(F) - 0.005 * F
    return zj * (x + (local - F * x) * floored_inverse(F))


def faded_input(images, step, steps, fading):
    image, phase = divmod(step, steps)
    f = max(0.0, (phase - (steps - fading)) / fading)
    return (1 - f) * images[image % len(images)] + f * images[(image + 1) % len(images)]


def replay(
    scheme,
    start,
    images,
    spikes,
    eta,
    *,
    dt=1.0,
    tau=10.0,
    rate=0.015,
    steps=100,
    hold=1,
    delay=1,
    member=None,
    extra=None,
):
    """Returns the final state, the soma's potential at every step, and the summed squared coding error.

    `spikes` is steps x neurons. Weights change every `hold` steps by the sum of the changes since.
    Rules that divide by F then take that sum again, with the same signals and F halfway through its change.
    `member[m, i]` says whether input i is on compartment m. `extra` gives changes of a test's own rule.
    """
    s = {name: np.array(value, dtype=float) for name, value in start.items()}
    member = np.eye(images.shape[1]) if member is None else member
    z, pending, signals, potentials, error = np.zeros(spikes.shape[1]), {}, [], [], 0.0
    for n, fired in enumerate(spikes):
        x = faded_input(images, n, steps, 0.3 * steps)
        e = x - s["D"] @ z
        error += e @ e
        F, zj = s.get("F"), z[:, None]
        change = {"D": eta["D"] * np.outer(e, z)}
        if scheme == "analytic":
            u = s["D"].T @ x - s["D"].T @ s["D"] @ z
        elif scheme == "somatic":
            u = F @ x + s["W"] @ z
            change["F"] = eta["F"] * zj * (x - F * zj)
            change["W"] = -eta["W"] * np.outer(u, z)
        else:
            inhibition = s["W_dendritic"] @ z
            local = (F * x) @ member.T + inhibition
            u = local.sum(axis=1)
            change["W_dendritic"] = -eta["W"] * local[:, :, None] * z
            if scheme in ("simultaneous", "decay", "clustered"):
                change["F"] = eta["F"] * dividing_rule(scheme, F, member, zj, x, local)
                signals.append((zj, x, local))
            elif scheme == "slow":
                change["F"] = eta["F"] * (s["I"] / F - F)
                change["I"] = eta["I"] * zj * local
            if scheme == "decay":
                change["W_dendritic"] -= eta["W"] * 0.005 * s["W_dendritic"]
            if extra:
                change.update(extra(s, x, z, local))
        potentials.append(u)
        for name, value in change.items():
            pending[name] = pending.get(name, 0) + dt * value
        if (n + 1) % hold == 0:
            if hold > 1 and signals:
                halfway = F + pending["F"] / 2
                pending["F"] = dt * eta["F"] * sum(dividing_rule(scheme, halfway, member, *step) for step in signals)
            s |= {name: s[name] + value for name, value in pending.items()}
            pending, signals = {}, []
        s["T"] = s["T"] + eta["T"] * dt * (fired - rate * dt)
        z = np.exp(-dt / tau) * z + (spikes[n + 1 - delay] if n + 1 >= delay else 0)
    return s | {"z": z}, np.array(potentials), error


def timing_rule(name, pre, post, weight, c):
    """A spike-timing rule from its paper, spike by spike. An input spike counts before a simultaneous output spike."""

    def trace(spikes, t, tau, with_now=False):
        lags = t - spikes[spikes <= t if with_now else spikes < t]
        return np.exp(-lags[-1:] / tau).sum() if "nearest" in name else np.exp(-lags / tau).sum()

    for t, is_post in sorted([(t, False) for t in pre] + [(t, True) for t in post]):
        if name == "vogels":
            tau = c["tau_inhibitory"]
            growth = trace(pre, t, tau, True) if is_post else trace(post, t, tau) - 2 * c["target_rate"] * tau
            weight = min(0, weight - c["A_inhibitory"] * growth)
        elif name == "triplet" and is_post:
            weight += trace(pre, t, c["tau_plus"], True) * (c["A2_plus"] + c["A3_plus"] * trace(post, t, c["tau_y"]))
        elif name == "triplet":
            weight -= trace(post, t, c["tau_minus"]) * (c["A2_minus"] + c["A3_minus"] * trace(pre, t, c["tau_x"]))
        elif is_post:
            weight += c["A_plus"] * trace(pre, t, c["tau_plus"], True) * (c["F_max"] - weight if "soft" in name else 1)
        else:
            weight -= c["A_minus"] * trace(post, t, c["tau_minus"]) * (weight if "soft" in name else 1)
    return weight
