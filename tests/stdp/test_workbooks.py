"""Measurements and traces as a lab keeps them, and the rule for such traces."""

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
from brian2 import TimedArray, kHz, ms, mV, volt

import brian_dendbal as db
from brian_dendbal import stdp

PAIRING = dict(input_ms=0, neuron_ms=10, repeats=60, rate_hz=1)
BURST, SINGLE = [-60.0, -20.0, -30.0, -60.0], [-55.0, -45.0, -55.0]


def in_mV(trace):
    return pytest.approx(list(1000 * trace.values))


def test_a_workbook_brings_its_conditions_and_its_traces(tmp_path):
    conditions = dict(
        trace=["burst", "single"], input_ms=0, repeats=150, rate_hz=1, change=[0.3, -0.1], SD=0.2, n=[4, 16]
    )
    traces = {"time (ms)": [-1, 0, 1, 2], "burst (mV)": BURST, "single (mV)": [*SINGLE, None], "command (pA)": 5}
    with pd.ExcelWriter(tmp_path / "cells.xlsx") as book:
        pd.DataFrame({"written by": ["a lab"], "version": [2]}).to_excel(book, sheet_name="about", index=False)
        pd.DataFrame(traces).to_excel(book, sheet_name="traces", index=False)
        pd.DataFrame(conditions).to_excel(book, sheet_name="results", index=False)
    pd.DataFrame(traces).to_csv(tmp_path / "traces.csv", index=False)
    pd.DataFrame(conditions).assign(voltage_file="traces.csv").to_csv(tmp_path / "results.csv", index=False)
    from_frames = stdp.read_measurements(pd.DataFrame(conditions), traces=pd.DataFrame(traces))
    for data in (*(stdp.read_measurements(tmp_path / name) for name in ("cells.xlsx", "results.csv")), from_frames):
        assert data.labels == ("burst", "single") and list(data.error) == pytest.approx([0.1, 0.05]) and not data.groups
        burst, single = (protocol.voltage for protocol in data.protocols)
        assert (in_mV(burst), in_mV(single), burst.start, burst.dt) == (BURST, SINGLE, -1e-3, pytest.approx(1e-3))


def test_a_sheet_without_headings_needs_its_unit_and_its_rate(tmp_path):
    pd.DataFrame({0: BURST, 1: [*SINGLE, None]}).div(1000).to_excel(tmp_path / "bare.xlsx", header=False, index=False)
    traces = stdp.read_traces(tmp_path / "bare.xlsx", unit=volt, sampling_rate=10 * kHz)
    assert {name: in_mV(trace) for name, trace in traces.items()} == {"0": BURST, "1": SINGLE}
    for given, message in (({}, "sampling_rate and a unit"), (dict(sampling_rate=10 * kHz), "unit=mV")):
        with pytest.raises(db.DendbalError, match=message):
            stdp.read_traces(tmp_path / "bare.xlsx", **given)


def signal(samples, start, unit="mV", name="Vm"):
    return neo.AnalogSignal(samples, unit, sampling_rate=1 * pq.kHz, t_start=start * pq.ms, name=name)


def test_neo_s_signals_keep_their_unit_and_their_clock():
    trace = stdp.Protocol(input=0 * ms, voltage=signal(np.array(BURST) / 1000, -2, "V")).voltage
    assert (in_mV(trace), trace.start, trace.dt) == (BURST, -2e-3, 1e-3)
    block = neo.Block()
    for start, samples in ((0, BURST), (5000, SINGLE)):
        block.segments.append(neo.Segment())
        block.segments[-1].analogsignals.extend([signal(samples, start), signal(samples, start, "pA", "command")])
    sweeps = stdp.read_traces(block)
    assert {name: (in_mV(x), x.start) for name, x in sweeps.items()} == {"0": (BURST, 0), "1": (SINGLE, 0)}
    with pytest.raises(db.DendbalError, match="starts at 5 s"):
        stdp.Protocol(input=0 * ms, voltage=signal(SINGLE, 5000))
    with pytest.raises(db.DendbalError, match="no channel with a unit of voltage"):
        stdp.Protocol(input=0 * ms, voltage=signal(SINGLE, 0, "pA"))


def test_a_further_column_separates_conditions():
    cells = pd.DataFrame(PAIRING | {"change": [0.2, 0.3, 0.4, -0.1, 0.0, 0.1], "drug": [None] * 3 + ["APV"] * 3})
    cells["animal"], cells["Distance (um)"] = range(6), 330.0
    data = stdp.read_measurements(cells)
    assert list(data.change) == pytest.approx([0.3, 0]) and list(data.error) == pytest.approx([0.1 / 3**0.5] * 2)
    assert data.groups == {"drug": ("none", "APV"), "distance_um": ("330", "330")} and data[1:].groups["drug"] == (
        "APV",
    )
    assert list(stdp.read_measurements(cells, groups=[]).change) == pytest.approx([0.15])
    assert len(stdp.read_measurements(cells, groups="animal").change) == 6


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (dict(SD=0.1), "number of cells"),
        (dict(SD=0.1, n=1), "number of cells"),
        ({"SD (%)": 10, "n": 5}, "in percent"),
        (dict(trace="burst"), "names a trace"),
        (dict(lead_ms=[5 * ms]), "plain numbers"),
    ],
)
def test_an_unclear_frame_is_refused(columns, message):
    with pytest.raises(db.DendbalError, match=message):
        stdp.read_measurements(pd.DataFrame(PAIRING | {"change": [0.2]} | columns, dtype=object))


def test_a_trace_with_a_gap_is_refused():
    with pytest.raises(db.DendbalError, match="trace 'v' has a gap"):
        stdp.read_traces(pd.DataFrame({"t_ms": [0, 1, 2], "v_mV": [-70, None, -70]}))


def meissner_bernard(above_rest, spike, dt):
    """The change in one pairing, from the equations. Times are in ms, and voltages in mV."""
    x = v_plus = v_minus = veto = change = 0.0
    for step, v in enumerate(np.pad(above_rest, (0, round(1000 / dt)))):
        potentiation = 3.85e-5 * x * max(v_plus - 26.2, 0)
        change += dt * (potentiation - 1.6e-4 * x * max(v_minus - 5.6 - veto, 0))
        veto += dt * (1e4 * potentiation - veto) / 25.4
        v_plus, v_minus = v_plus + dt * (v - v_plus) / 2, v_minus + dt * (v - v_minus) / 65.5
        x += (step == round(spike / dt)) - dt * x / 22.1
    return change


@pytest.mark.thorough
def test_the_rule_for_traces_counts_the_voltage_from_each_trace_s_baseline():
    cases = [
        (np.repeat([0, peak, 0], [10, steps, 1]), spike) for peak, steps in ((24, 300), (80, 60)) for spike in (0, 15)
    ]
    protocols = [
        stdp.Protocol(input=spike * ms, voltage=TimedArray((trace + rest) * mV, dt=0.2 * ms))
        for (trace, spike), rest in zip(cases, (-70, -55, -62, -80), strict=True)
    ]
    wanted = [meissner_bernard(trace, spike, 0.2) for trace, spike in cases]
    assert min(wanted) < 0 < max(wanted)
    np.testing.assert_allclose(stdp.simulate(protocols, "meissner_bernard", dt=0.2 * ms).change["F"], wanted, rtol=1e-6)
