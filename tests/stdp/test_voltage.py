"""Clamps, traces, a neuron in the trial, late values and trains, against direct sums and against a network."""

import dataclasses

import brian2 as b2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, second

import brian_dendbal as db
from brian_dendbal import stdp
from brian_dendbal.stdp.protocols.probed import as_network

PLAIN = db.SCHEMES["simultaneous"]
READING = db.Rule("dF/dt = x_i*(voltage + 60*mV)/(mV*second) : 1")
FILTERING = db.Rule(
    "dF/dt = x_i*clip(late(slow, 2*ms) + 60*mV, 0*mV, inf*mV)/(mV*second) : 1\n"
    "dslow/dt = (voltage - slow)/(6*ms) : volt"
)


def direct_sum(rule, samples, lead, starts, steps, dt=1e-4):
    """The input fires `lead` steps before each of the `starts` of a trace with samples of 0.3 ms."""
    voltage, x, slow, change = np.full(steps, samples[0]), 0.0, [samples[0]] * 21, 0.0
    for start in starts:
        voltage[start:] = samples[np.minimum(np.arange(steps - start) // 3, len(samples) - 1)]
    for step, v in enumerate(voltage):
        change += dt * x * (v + 60 if rule is READING else max(slow[-21] + 60, 0))
        slow.append(slow[-1] + (v - slow[-1]) / 60)
        x = x * np.exp(-0.05) + (step + lead in starts)
    return change


@pytest.mark.parametrize("rule", [READING, pytest.param(FILTERING, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("returns", [True, False])
def test_a_rule_that_reads_a_trace_is_its_direct_sum_with_and_without_skipping(rule, returns):
    samples = np.random.default_rng(0).uniform(-70, -20, 40)
    samples[-1] = samples[0] if returns else -55
    trace = b2.TimedArray(samples * mV, dt=0.3 * ms)
    protocol = stdp.Protocol(input=-1 * ms, voltage=trace, repeats=2, rate=1 / (150 * ms), tau=2 * ms)
    wanted = direct_sum(rule, samples, 10, [10, 1510], 3000)
    assert stdp.simulate(protocol, rule).change["F"][0] == pytest.approx(wanted, rel=1e-6)
    trial = stdp.record(protocol, rule, variables="voltage")
    assert trial.F[-1] - trial.F[0] == pytest.approx(wanted, rel=1e-6)
    np.testing.assert_allclose(trial.variables["voltage"][10:130:3] / mV, samples)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_ms,voltage_mV\n-1,-70\n0,-20.5\n1,-70\n", "utf-8"),
        ("time_ms;voltage_mV\n-1;-70,0\n0;-20,5\n1;-70,0\n", "utf-8"),
        ("Zelle 3\r\nVm (V);Strom (pA);t (s)\r\n-0,07;1;-0,001\r\n-0,0205;2;0\r\n-0,07;3;0,001\r\n", "utf-16"),
    ],
)
def test_a_trace_from_a_table_counts_from_the_protocols_zero(text, encoding, tmp_path):
    (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
    protocol = stdp.Protocol(input=0 * ms, voltage=tmp_path / "trace.csv", tau=1 * ms, rate=50 * Hz)
    trial = stdp.record(protocol, variables="voltage")
    np.testing.assert_allclose(trial.variables["voltage"][:30] / mV, np.repeat([-70, -20.5, -70], 10))
    assert trial.t[0] == -1 * ms and trial.u[10] == pytest.approx(50.1 / 20) and trial.z_j[10] == pytest.approx(0.248)


@pytest.mark.thorough
def test_the_papers_rule_under_a_clamp_reads_its_mapping_which_can_be_fitted():
    v = np.array([-50, -40, -30, -10, 0])
    protocols = [stdp.Protocol(input=0 * ms, voltage=x * mV, repeats=10, rate=2 * Hz, F=1, evolve=False) for x in v]
    wanted = 5e-5 * 5000 * np.maximum(v + 45.3, 0) / 100 * (v + 25) / 20
    mapped = [dataclasses.replace(protocol, voltage_rest=-25 * mV) for protocol in protocols]
    np.testing.assert_allclose(stdp.simulate(mapped, eta_F=5e-5 / ms).change["F"], wanted, rtol=1e-9, atol=1e-12)
    measured = stdp.Measurements(protocols, wanted, 0.01)
    fit = stdp.fit(measured[1:], free="voltage_rest", eta_F=5e-5 / ms, starts=1, target="numpy")
    assert "voltage_rest = -25 +- " in str(fit) and " mV" in str(fit) and fit.predict(measured[:2]).E < 1e-6


@pytest.mark.thorough
def test_protocols_with_and_without_a_voltage_do_not_interact():
    protocols = [stdp.Protocol(input=0 * ms, neuron=5 * ms, voltage=v) for v in (None, -60 * mV)]
    together = stdp.simulate(protocols).change["F"]
    np.testing.assert_allclose(together, [stdp.simulate(protocol).change["F"][0] for protocol in protocols], rtol=1e-7)


def in_a_network(scheme, inputs, spikes, steps):
    """The change of F when one neuron with one compartment is forced to fire, in steps of 1 ms."""
    forced = b2.TimedArray(1.0 * np.isin(np.arange(steps + 1), spikes), dt=1 * ms)
    neuron = dataclasses.replace(scheme.neuron, threshold="forced(t) > 0")
    cell, source = (
        db.Population("cell", 1, neuron=neuron, dendrite=db.Dendrite()),
        b2.SpikeGeneratorGroup(1, 0 * inputs, inputs * ms, dt=1 * ms),
    )
    wiring = [db.Projection(source, cell.dendrites, scheme.feedforward, name="up", initial=0.5)]
    wiring.append(db.Projection(cell, cell.dendrites, "W : 1", initial=-0.25))
    circuit = db.Circuit("one", wiring, decode=None, constants={"forced": forced}, initial=scheme.initial)
    model = db.build(db.configure(circuit, dt=1 * ms, tau=3 * ms))
    model.network.add(source)
    model.network.run(steps * ms, namespace={})
    return model.state()["up.F"].item() - 0.5


@pytest.mark.parametrize(
    ("neuron", "rule", "initial"),
    [
        (db.Neuron("dv/dt = (u*mV - v)/(4*ms) : volt", reset="v += 3*mV"), "dF/dt = x_i*voltage/(mV*second) : 1", {}),
        (
            db.Neuron("dv/dt = (u - v - v**3)/(4*ms) : 1 (unless refractory)", reset="v = 1", refractory=3 * ms),
            db.Rule("F : 1", on_pre="F += late(v_j, 2*ms)*u_j", on_post="F -= v_j/10", pre_delay=4 * ms),
            {"v": "0.1*2"},
        ),
        # Each spike moves it into its other resting state, so its silence cannot be skipped.
        (db.Neuron("dv/dt = v*(1 - v)*(v - 0.5)/ms : 1", reset="v = 1"), "dF/dt = 1e-3*v_j*x_i/ms : 1", {}),
        (db.Neuron(reset="z = 0.3*z"), "dF/dt = 1e-3*z_j*u/ms : 1", {}),
    ],
)
def test_a_neuron_in_the_trial_is_that_in_a_network(neuron, rule, initial):
    scheme = PLAIN.variant("own", neuron=neuron, feedforward=rule, dendritic="W : 1", initial=initial)
    timing = dict(repeats=2, rate=50 * Hz, trains=2, train_rate=4 * Hz, tau=3 * ms, evolve="F")
    protocol = stdp.Protocol(input=[0, 7] * ms, neuron=[2, 6] * ms, **timing)
    starts = np.array([0, 20, 250, 270])
    wanted = in_a_network(scheme, *(np.add.outer(starts, x).ravel() for x in ([0, 7], [2, 6])), 500)
    assert stdp.simulate(protocol, scheme, dt=1 * ms).change["F"][0] == pytest.approx(wanted, rel=1e-6)


def test_trains_are_their_spikes_written_out():
    times = np.add.outer(np.arange(3) * 700, np.arange(4) * 25).ravel()
    trains = stdp.Protocol(
        input=0 * ms, neuron=10 * ms, repeats=4, rate=40 * Hz, trains=3, train_rate=1 / (0.7 * second)
    )
    found = stdp.simulate([trains, stdp.Protocol(input=times * ms, neuron=(times + 10) * ms)], "triplet")
    assert found.change["F"][0] == pytest.approx(found.change["F"][1], rel=1e-9)
    assert float(found.dF[0]) * 12 == pytest.approx(float(found.dF[1]))


def test_a_late_loop_is_not_taken_to_settle():
    """Without its lateness, y would decay in 10 ms. With it, y swings ever further."""
    rule = db.Rule("F : 1\ndy/dt = (x_i - late(y, 20*ms))/(10*ms) : 1", on_post="F += y")
    protocol = stdp.Protocol(input=0 * ms, neuron=500 * ms, tau=1 * ms, rate=10 * Hz)
    y = np.zeros(522)
    for step in range(501):
        y[step + 21] = y[step + 20] + ((step > 0) * np.exp(1 - step) - y[step]) / 10
    assert stdp.simulate(protocol, rule, dt=1 * ms).change["F"] == pytest.approx(y[-1])


def run(rule="triplet", **fields):
    return stdp.simulate(stdp.Protocol(**{"input": 0 * ms, "tau": 1 * ms} | fields), rule)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(voltage=-40), "a voltage with its unit"),
        (lambda: run(voltage=-40 * b2.volt), "a voltage with its unit"),
        (lambda: run(voltage=[1, 2] * mV), "TimedArray"),
        (lambda: run(voltage=b2.TimedArray([1, 2], dt=1 * ms)), "with a unit"),
        (lambda: run(voltage=b2.TimedArray([1, np.nan] * mV, dt=1 * ms)), "no gaps"),
        (lambda: run(voltage="absent.csv"), "absent.csv"),
        (lambda: run(repeats=30, trains=2), "do not fit in trains"),
        (lambda: run(db.Rule("dF/dt = late(u + 1, 3*ms)/second : 1")), "one name and a time"),
        (lambda: run(db.Rule("dF/dt = late(u, 3*mV)/second : 1")), "one name and a time"),
        (lambda: run(db.Rule("dF/dt = late(u, 50*ms)/second : 1")), "over 300 steps"),
        (lambda: db.Rule("F : 1", pre_delay=1 * ms), "needs that"),
        (lambda: run(PLAIN.variant("x", neuron=db.Neuron("Vm : volt"), feedforward=READING)), "voltage = Vm"),
        (lambda: run(PLAIN.variant("x", feedforward="dF/dt = T_j*Hz : 1")), "no value for T_j"),
        (
            lambda: run(PLAIN.variant("x", neuron=db.Neuron(reset="z = 0", refractory=5 * ms)), neuron=[0, 2] * ms),
            "refractory for 5 ms",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(call, message):
    with pytest.raises(db.DendbalError, match=message):
        call()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,v\n0,1\n", "time_ms,voltage_mV"),
        ("t_ms,a_mV,b_mV\n0,1,2\n1,1,2\n", "2 columns with a unit of voltage"),
        ("t_ms,v_mV\n0,1\n1,1\n2,1\n4,1\n", "line 5"),
        ("t_ms,v_V\n0,-70\n1,-60\n", "Check its unit"),
    ],
)
def test_a_doubtful_trace_names_its_problem(text, message, tmp_path):
    (tmp_path / "trace.csv").write_text(text)
    with pytest.raises(db.DendbalError, match=message):
        run(voltage=str(tmp_path / "trace.csv"))


def test_a_voltage_that_nothing_reads_gets_a_notice(caplog):
    run(voltage=-40 * mV)
    assert "The voltage has no effect on F" in caplog.text


def test_a_mapping_without_a_voltage_gets_a_notice_whichever_protocol_has_it(caplog):
    plain = stdp.Protocol(input=0 * ms, neuron=5 * ms)
    stdp.simulate([plain])
    assert "no protocol has a voltage" not in caplog.text
    stdp.simulate([plain, dataclasses.replace(plain, voltage_plateau=-45.3 * mV)])
    assert "no protocol has a voltage" in caplog.text


def test_a_trace_without_its_baseline_needs_an_offset():
    rule, epsp = db.Rule("F : 1", on_pre="F += voltage/(100*mV)"), b2.TimedArray([0, 2, 1] * mV, dt=1 * ms)
    with pytest.raises(db.DendbalError, match="not near a resting potential"):
        stdp.Protocol(input=1 * ms, voltage=epsp)
    protocols = [stdp.Protocol(input=1 * ms, voltage=epsp, voltage_offset=offset * mV) for offset in (-70, 0)]
    assert stdp.simulate(protocols, rule, dt=1 * ms).change["F"] == pytest.approx([-0.68, 0.02])


@pytest.mark.thorough
def test_the_spelling_of_a_neuron_changes_neither_its_step_nor_its_timing():
    protocol = stdp.Protocol(input=0 * ms, neuron=2 * ms)
    plain = as_network("clopath", [protocol])
    equations = "# mine\n" + plain.neuron.equations.replace("adaptation", "a")
    respelt = db.Neuron(equations, reset=plain.neuron.reset.replace("adaptation", "a"), method="euler")
    found = [stdp.simulate(protocol, x).dF for x in (plain, plain.variant("respelt", neuron=respelt))]
    assert found[0] == found[1] != 0 * ms
