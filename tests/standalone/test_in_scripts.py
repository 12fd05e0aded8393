"""`set_device("dendbal_standalone")` in a user's own script."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import brian2 as b2
import numpy as np
import pytest
import small
from brian2 import ms
from small import NEURONS, STEPS, assemble, difference, expected, setup

import brian_dendbal as db


def fired(monitor, steps):
    return small.raster(np.rint(monitor.t / ms).astype(int), monitor.i[:], steps)


@pytest.mark.thorough
@pytest.mark.parametrize(("form", "threads"), [("windowed", 0), pytest.param("stepwise", 2, marks=pytest.mark.slow)])
def test_a_script_with_groups_delays_monitors_runs_and_arguments(form, threads, standalone, monkeypatch, capfd):
    monkeypatch.setitem(b2.prefs, "devices.cpp_standalone.openmp_threads", threads)
    plan, start, eta = setup("simultaneous", form)
    model = assemble(plan, small.IMAGES, start)
    readout = b2.NeuronGroup(1, "dv/dt = -v/leak : 1\nleak : second (constant)", method="exact", dt=1 * ms)
    listening = b2.Synapses(model.neurons, readout, "w : 1", on_pre="v_post += w", dt=1 * ms)
    listening.connect()
    listening.w, listening.delay = 1, "3*i*ms"
    spikes, potentials = b2.SpikeMonitor(model.neurons), b2.StateMonitor(model.neurons, "u", record=True)
    model.network.add(readout, listening, spikes, potentials)
    model.network.run(130 * ms, namespace={})
    listening.w = 2
    model.network.run(270 * ms, namespace={}, report="stdout")
    standalone.build(directory=None, run=False)

    for leak in (50, 200):
        standalone.run(run_args={readout.leak: leak * ms})
        raster = fired(spikes, 400)
        hold = STEPS if form == "windowed" else 1
        wanted, wanted_potentials, _ = expected("simultaneous", start, raster, eta, hold=hold)
        assert difference(model.state(), wanted, start) < 1e-9
        np.testing.assert_allclose(potentials.u.T, wanted_potentials, rtol=0, atol=1e-9)
        arrivals = np.array([step + 3 * neuron for step, neuron in np.argwhere(raster) if step + 3 * neuron < 400])
        assert readout.v[0] == pytest.approx(np.sum((1 + (arrivals >= 130)) * np.exp((arrivals - 399) / leak)))
    assert "(100%) simulated" in capfd.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("form", ["windowed", "stepwise"])
@pytest.mark.parametrize("name", db.SCHEMES)
def test_each_scheme(name, form, standalone):
    plan, start, eta = setup(name, form)
    state, spikes, _, error = small.run_in_brian(plan, start, 10, lambda: standalone.build(directory=None))
    wanted, _, wanted_error = expected(name, start, spikes, eta, hold=STEPS if form == "windowed" else 1)
    assert difference(state, wanted, start) < 1e-9 and error == pytest.approx(wanted_error, rel=1e-9)


@pytest.mark.slow
def test_seeds_decide_the_spikes_and_the_project_needs_only_make(standalone, tmp_path):
    plan, start, _ = setup("analytic", "stepwise", speed=0, eta_T=0)
    model = assemble(plan, small.IMAGES, {"T": np.zeros(NEURONS), "du": start["du"]})
    model.network.add(spikes := b2.SpikeMonitor(model.neurons, name="spikes"))
    for seed in (None, 1, 1, 2):
        b2.seed(seed)
        model.network.run(50 * ms, namespace={})
    standalone.build(directory=str(tmp_path / "here"), with_output=False)
    unseeded, first, again, other = fired(spikes, 200).reshape(4, 50, NEURONS)
    assert np.array_equal(first, again) and not np.array_equal(first, other)

    moved, tools = tmp_path / "elsewhere", tmp_path / "tools"
    shutil.copytree(tmp_path / "here", moved, ignore=shutil.ignore_patterns("*.o", "main", "make.deps", "_array_*"))
    shutil.rmtree(tmp_path / "here")
    package = str(Path(db.__file__).parent).encode()
    assert not [path for path in moved.rglob("*") if path.is_file() and package in path.read_bytes()]
    tools.mkdir()
    for tool in ("make", "g++", "as", "ld", "rm", "sh"):
        (tools / tool).symlink_to(shutil.which(tool))
    for command in (["make", "-j2"], ["./main"]):
        subprocess.run(command, cwd=moved, env={"PATH": str(tools)}, check=True, capture_output=True)
    [times], [neurons] = (moved.glob(f"results/_dynamic_array_spikes_{name}_*") for name in "ti")
    there = small.raster(np.rint(np.fromfile(times) * 1000).astype(int), np.fromfile(neurons, np.int32), 200)
    assert np.array_equal(there[50:100], first) and not np.array_equal(there[:50], unseeded)

    for folder, complaint in (("results", b"Error writing"), ("static_arrays", b"Error opening")):
        shutil.rmtree(moved / folder)
        ended = subprocess.run(["./main"], cwd=moved, capture_output=True)
        assert ended.returncode == 1 and complaint in ended.stderr


def spike_triggered_state(change):
    """Without noise, and with a rule whose spikes pass through no queue unless the script asks for one."""
    rule = db.Rule("W : 1", on_pre="W -= 1e-3*(1 + t/(100*ms))")
    scheme = db.SCHEMES["somatic"].variant("timed", somatic=rule, neuron=db.Neuron(threshold="u > T - 1.3"))
    plan, start, _ = setup(scheme, "stepwise")
    model = assemble(plan, small.IMAGES, start)
    change(model)
    model.network.run(200 * ms, namespace={})
    if b2.get_device() is not b2.devices.device.runtime_device:
        b2.device.build(directory=None)
    return np.array(model.somatic.W[:])


def delay(model):
    model.somatic.win_on_pre.delay = 7 * ms


def connect_more(model):
    model.somatic.connect(i=[0, 3], j=[2, 1])


@pytest.mark.slow
@pytest.mark.parametrize("change", [delay, connect_more])
def test_a_script_may_change_the_model_s_synapses(change, request):
    plain, wanted = spike_triggered_state(lambda model: None), spike_triggered_state(change)
    assert not np.array_equal(plain, wanted)
    request.getfixturevalue("standalone")
    np.testing.assert_allclose(spike_triggered_state(change), wanted, rtol=1e-9)


def test_a_delay_given_after_the_first_run_is_refused(standalone):
    def late(model):
        model.network.run(1 * ms, namespace={})
        delay(model)

    with pytest.raises(b2.BrianObjectException) as caught:
        spike_triggered_state(late)
    assert "before the first run" in str(caught.value.__cause__)


@pytest.mark.slow
def test_a_script_s_own_random_numbers_are_those_of_cpp_standalone():
    def spikes(device):
        b2.set_device(device, directory=None)
        try:
            b2.seed(3)
            group = b2.NeuronGroup(20, "dv/dt = xi/sqrt(ms) : 1", threshold="v > rand()", reset="v = 0", method="euler")
            network = b2.Network(group, monitor := b2.SpikeMonitor(group))
            network.run(20 * ms)
            return monitor.t_[:], monitor.i[:]
        finally:
            b2.device.reinit()
            b2.set_device("runtime")

    ours, stock = spikes("dendbal_standalone"), spikes("cpp_standalone")
    assert len(ours[0]) > 30
    np.testing.assert_array_equal(ours, stock)


# Synapses with delays, monitors, run_args, OpenMP and seeds.
SLICE = [
    "test_transmission_scalar_delay",
    "test_spike_monitor_variables",
    "test_change_parameter_without_recompile",
    "test_openmp_scalar_writes",
    "test_random_values_fixed_seed",
]


@pytest.mark.parametrize(
    ("options", "least"),
    [
        pytest.param(["-k", " or ".join(SLICE)], 5, marks=pytest.mark.thorough, id="slice"),
        pytest.param(["-n2"], 200, marks=pytest.mark.slow, id="all"),
    ],
)
def test_brians_own_suite(options, least, tmp_path):
    script = Path(__file__).parent.parent / "brians_suite.py"
    environment = os.environ | {"PYTHONPATH": str(script.parent), "PYTEST_ADDOPTS": ""}
    done = subprocess.run(
        [sys.executable, script, *options], cwd=tmp_path, env=environment, text=True, capture_output=True
    )
    assert not re.findall(r"^(?:FAILED|ERROR) \S+", done.stdout, re.M), done.stdout[-3000:]
    assert sum(map(int, re.findall(r"(\d+) passed", done.stdout))) >= least, done.stdout[-3000:]
