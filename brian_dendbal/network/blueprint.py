"""The shape of a network: the rules that are in force, and how many of everything there are."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import DendbalError, log
from ..spec.config import Config
from ..spec.parameters import Parameters
from ..spec.schemes import Scheme
from .rules import Rule, check_scheme, windowing_obstacle

# Weights, sums and indices in the simulator, and the copies that a checkpoint makes.
BYTES_PER_SYNAPSE = 72
PRUNING_SPEED = 3
MAX_WINDOW_TAUS = 10  # The window's sums lose digits as exp(window/tau).


@dataclass(frozen=True)
class Blueprint:
    scheme: Scheme
    parameters: Parameters
    form: str
    shape: tuple[int, ...]
    compartments: int  # Per neuron. Zero for point neurons.

    @property
    def inputs(self) -> int:
        return math.prod(self.shape)

    @property
    def window_steps(self) -> int:
        longest = min(self.parameters.window, MAX_WINDOW_TAUS * self.parameters.tau)
        steps = int(float(longest / self.parameters.dt) + 1e-6)
        return int(np.clip(steps, 1, self.parameters.presentation_steps))

    @property
    def windows_per_image(self) -> int:
        return math.ceil(self.parameters.presentation_steps / self.window_steps)

    @property
    def synapses(self) -> int:
        neurons = self.parameters.neurons
        return neurons * (2 * self.inputs + neurons * (self.compartments + 1))

    def compartment_of_input(self) -> np.ndarray:
        """Which of a neuron's compartments each input contacts."""
        order = np.arange(self.inputs)
        if self.compartments == self.inputs:
            return order
        if self.parameters.grouping == "random":
            order = np.random.default_rng(0).permutation(order)
        elif len(self.shape) > 1:
            # Along a Z-shaped curve, consecutive pixels form compact patches.
            rows, columns = np.indices(self.shape).reshape(len(self.shape), -1)[:2]
            curve = sum(((rows >> bit & 1) * 2 + (columns >> bit & 1)) << 2 * bit for bit in range(16))
            order = np.argsort(curve, kind="stable")
        return np.argsort(order) * self.compartments // self.inputs


def plan(config: Config, shape: tuple[int, ...]) -> Blueprint:
    """Check the rules, and settle which of them run and in which form."""
    scheme, parameters, inputs = config.scheme, config.parameters, math.prod(shape)
    check_scheme(scheme)
    compartments = (parameters.compartments or inputs) if scheme.dendritic else 0
    if parameters.compartments and not scheme.dendritic:
        raise DendbalError(f"compartments needs dendrites, which scheme '{scheme.name}' does not have.")
    if compartments > inputs:
        raise DendbalError(f"compartments = {compartments} is more than the {inputs} inputs.")
    if 0 < compartments < inputs:
        if not scheme.clustered:
            raise DendbalError(
                f"Scheme '{scheme.name}' has no rule for inputs that share a compartment. "
                "Use 'simultaneous', or give the scheme a `clustered` rule."
            )
        scheme = replace(scheme, feedforward=scheme.clustered)
    if parameters.pruned:
        scheme = _with_pruning(scheme)
    blueprint = Blueprint(scheme, parameters, config.form, shape, compartments)
    check_fits(blueprint)
    if config.form == "windowed":
        obstacle = windowing_obstacle(scheme, parameters, blueprint.window_steps * parameters.dt)
        if obstacle:
            log.warning(f"Scheme '{scheme.name}' runs in the slower stepwise form, because {obstacle}.")
            return replace(blueprint, form="stepwise")
    return blueprint


def _with_pruning(scheme: Scheme) -> Scheme:
    """Pruned dendritic weights decay, and somatic weights of their own take over spiking.

    A pruned weight keeps its rule, far weaker than the decay, so that a later ranking can recall it.
    """
    assert scheme.dendritic
    rule = Rule(scheme.dendritic)
    decay = f"{rule.derivatives['W']} - is_pruned*{PRUNING_SPEED}*eta_W*W"
    return replace(
        scheme,
        dendritic=rule.equations({**rule.derivatives, "W": decay}) + "\nis_pruned : 1",
        somatic=(scheme.somatic or scheme.dendritic) + "\ndC/dt = eta_C*(z_j*z_k - C) : 1",
    )


def check_fits(blueprint: Blueprint, copies: int = 1) -> None:
    """Refuse a network that the memory, or Brian2's 32-bit indices, cannot hold."""
    needed, present = copies * blueprint.synapses * BYTES_PER_SYNAPSE, _memory()
    if needed > present or blueprint.synapses >= 2**31:
        raise DendbalError(
            f"{blueprint.parameters.neurons:,} neurons with {blueprint.inputs:,} inputs have "
            f"{blueprint.synapses:,} synapses in scheme '{blueprint.scheme.name}' and need about "
            f"{needed / 1e9:,.1f} GB{f' in {copies} jobs' if copies > 1 else ''}. The limits are this "
            f"machine's {present / 1e9:.1f} GB of memory and 2^31 synapses. "
            "Use fewer neurons or compartments, or the analytic scheme."
        )


def _memory() -> int:
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
