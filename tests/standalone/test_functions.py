"""The device's own functions and noise against NumPy's and SciPy's, compiled with the flags of a network."""

import subprocess

import brian2 as b2
import numpy as np
import pytest
from brian2 import ms, mV
from scipy import special, stats

import brian_dendbal as db
from brian_dendbal.standalone.cache import _FLAGS, find_compiler
from brian_dendbal.standalone.device import TEMPLATES

FUNCTIONS = dict(exp=np.exp, expm1=np.expm1, exprel=special.exprel, log=np.log, log1p=np.log1p)
FUNCTIONS |= dict(tanh=np.tanh, sinh=np.sinh, cosh=np.cosh, atan=np.arctan)
DRAWS = 10**6
PROGRAM = """
#include <cstdio>
#include "noise.h"
uint64_t dendbal::brians_random_bits() { return 1; }
#define APPLY(f) { INDEPENDENT_ITERATIONS for (size_t i = 0; i < count; i++) y[i] = dendbal::f(x[i]); } \\
    fwrite(y, 8, count, stdout);
static double x[1 << 20], y[1 << 20];
int main() {
    const size_t count = fread(x, 8, 1 << 20, stdin);
    FUNCTIONS
    fwrite(dendbal::normal_noise.take(DRAWS), 8, DRAWS, stdout);
}
"""


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    """The arguments, each function's values, and normal noise."""
    random, folder = np.random.default_rng(0), tmp_path_factory.mktemp("functions")
    sizes = [10 ** random.uniform(-300, 308, 20_000), 10 ** random.uniform(-18, 3, 50_000), np.arange(700, 712, 0.01)]
    sizes += [1 + 10 ** random.uniform(-16, 0, 5000) * random.choice([-1, 1], 5000), [0, 1, 1.7e308, np.inf, np.nan]]
    arguments = np.concatenate([*sizes, -np.concatenate(sizes)])
    text = PROGRAM.replace("FUNCTIONS", " ".join(f"APPLY({name})" for name in FUNCTIONS))
    (folder / "main.cpp").write_text(text.replace("DRAWS", str(DRAWS)))
    command, tuning, _ = find_compiler()
    subprocess.run(
        [*command, *_FLAGS, "-O3", *tuning, f"-I{TEMPLATES}", "main.cpp", "-o", "main"], cwd=folder, check=True
    )
    output = subprocess.run([folder / "main"], input=arguments.tobytes(), capture_output=True, check=True).stdout
    values = np.frombuffer(output)
    return arguments, dict(zip(FUNCTIONS, values[:-DRAWS].reshape(len(FUNCTIONS), -1), strict=True)), values[-DRAWS:]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_the_c_library_s_over_its_whole_range(name, computed):
    arguments, found, _ = computed
    with np.errstate(all="ignore"):
        wanted = FUNCTIONS[name](arguments)
        if name == "exprel":  # SciPy's goes on for a few units past where exp overflows. Brian2's does not.
            wanted[np.isinf(np.exp(arguments))] = np.inf
    np.testing.assert_allclose(found[name], wanted, rtol=1e-12, atol=np.finfo(float).tiny)


def test_the_normal_noise_is_normal_and_independent(computed):
    noise = computed[2]
    assert stats.kstest(noise, "norm").pvalue > 1e-3 and abs(stats.kurtosis(noise)) < 0.02
    assert np.count_nonzero(np.abs(noise) > 4) == pytest.approx(2 * DRAWS * stats.norm.sf(4), abs=30)
    for lag in (1, 16):
        assert abs(np.corrcoef(noise[lag:] ** 2, noise[:-lag] ** 2)[0, 1]) < 4e-3
        assert abs(np.corrcoef(noise[lag:], noise[:-lag])[0, 1]) < 4e-3


@pytest.mark.thorough
def test_a_large_refractory_group_fires_as_in_plain_brian():
    """Neighbours fire in the same step, and stay above their threshold while they are refractory."""
    equations = "dv/dt = (bias - v)/(10*ms) : volt (unless refractory)\nbias : volt (constant)"
    strings, bias = dict(threshold="v > 10*mV", reset="v -= 0.1*mV", refractory=3 * ms), np.linspace(8, 30, 701) * mV
    cells = db.Population("cells", len(bias), neuron=db.Neuron(equations, method="euler", **strings))
    circuit = db.Circuit(
        "large", [db.Projection(cells, cells, "W : 1", connect="i == j")], decode=None, initial={"bias": bias}
    )
    found = db.record(db.configure(circuit, dt=0.1 * ms), duration=100 * ms, settle=0 * ms).spikes("cells")
    group = b2.NeuronGroup(len(bias), equations, method="euler", dt=0.1 * ms, **strings)
    group.bias, monitor = bias, b2.SpikeMonitor(group)
    b2.Network(group, monitor).run(100 * ms, namespace={})
    assert len(monitor.i) > 5000 and np.array_equal(found.neuron, monitor.i)
    np.testing.assert_allclose(found.t, monitor.t)


@pytest.mark.thorough
def test_conductances_relax_exactly_whether_a_step_is_short_or_long():
    """The first neurons need only exprel's series. Among the others, a step lasts up to 30 time constants."""
    conductance = np.concatenate([np.linspace(0, 3, 300), np.geomspace(0.1, 300, 300)])
    neuron = db.Neuron("dv/dt = (1 - (g + drive)*v)/ms : 1\ng : 1 (constant)", "v > 10")
    cells = db.Population("cells", len(conductance), neuron=neuron)
    circuit = db.Circuit(
        "leaks",
        [db.Projection(cells, cells, "F : 1", initial=0, connect="i == j")],
        decode=None,
        initial={"g": conductance},
    )
    found = db.record(db.configure(circuit, dt=0.1 * ms), None, "cells.v", duration=100 * ms, settle=0 * ms)
    elapsed = 0.1 * np.arange(1, 1001)[:, None]
    np.testing.assert_allclose(np.squeeze(found["cells.v"]), elapsed * special.exprel(-conductance * elapsed), 1e-11)


@pytest.mark.thorough
def test_sparse_synapses_learn_at_their_target_s_spikes_as_in_plain_brian():
    """Their real variables are packed into records, and the integer stays in its array."""
    equations, bias = "dv/dt = (bias - v)/(10*ms) : 1\nbias : 1 (constant)", np.linspace(1.1, 3, 40)
    model = "w : 1\nda/dt = -a/(20*ms) : 1 (event-driven)\npairs : integer"
    blocks = dict(on_pre="a += 1; v_post += 0.01*w", on_post="w += 0.01*a; pairs += 1")
    cells = db.Population("cells", 40, neuron=db.Neuron(equations, "v > 1", "v = 0", method="euler"))
    rule, wiring = db.Rule(model, **blocks), "(i + 3*j) % 11 == 0"
    projection = db.Projection(cells, cells, rule, connect=wiring, initial=0.5, weight="w", name="plastic")
    circuit = db.Circuit("packed", [projection], decode=None, initial={"bias": bias})
    state = db.train(circuit, dt=0.1 * ms, duration=300 * ms, progress=False).state
    group = b2.NeuronGroup(40, equations, threshold="v > 1", reset="v = 0", method="euler", dt=0.1 * ms)
    synapses = b2.Synapses(group, group, model, dt=0.1 * ms, **blocks)
    synapses.connect(wiring)
    group.bias, synapses.w = bias, 0.5
    b2.Network(group, synapses).run(300 * ms, namespace={})
    assert synapses.pairs[:].min() > 10
    for name in ("w", "a", "pairs"):
        found = state[f"plastic.{name}"][synapses.j[:], synapses.i[:]]
        np.testing.assert_allclose(found, getattr(synapses, name)[:], rtol=1e-9)
