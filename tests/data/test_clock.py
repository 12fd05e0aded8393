"""Names, units and times: choosing by them, and matching inputs with each other and with a trained run."""

import warnings
from dataclasses import replace

import h5py
import neo
import numpy as np
import pandas
import pytest
import quantities as pq
from brian2 import Hz, kHz, ms, mV, second
from elephant.conversion import BinnedSpikeTrain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.signal import resample_poly

import brian_dendbal as db
from brian_dendbal.data import signals
from brian_dendbal.data.stimuli import load_stimuli
from brian_dendbal.runs.simulating.given_images import read_images

RNG = np.random.default_rng(0)
VALUES = RNG.normal(size=(400, 3))
CELL = db.Population("cell", 1)
PLAIN = dict(prepare="none", shuffle=False)


def analog(values=VALUES, unit="mV", rate=100, start=0, names="abc"):
    clock = dict(sampling_rate=rate * pq.Hz, t_start=start * pq.s)
    return neo.AnalogSignal(values, unit, array_annotations={"channel_names": [*names]}, **clock)


def as_shown(data, scheme=None, **settings):
    """All rows that a run would train and test on."""
    stimuli = load_stimuli(db.configure("custom", scheme, **PLAIN, **settings), data)
    return np.vstack([stimuli.labelled[0], stimuli.test])


def as_encoded(trained_on, data, scheme=None, **settings):
    return read_images(
        data, load_stimuli(db.configure("custom", scheme, **PLAIN, **settings), trained_on).config, None
    ).rows


def two_inputs(kind=lambda each: each):
    return db.Circuit("two", [db.Projection(kind(db.Input(name)), CELL, "F : 1") for name in "ab"], decode=None)


def recorded(each):
    return db.Recorded(name=f"{each.name}_units", input=each)


@given(st.integers(0, 99), st.integers(0, 25_000), st.integers(2, 9000), st.sampled_from([7.0, 256.0, 30_000.0]))
def test_an_interval_is_that_slice_in_every_form(tmp_path_factory, origin, first, count, rate):
    values, path = np.arange(30_000.0)[:, None], tmp_path_factory.getbasetemp() / "interval.nwb"
    with h5py.File(path, "w") as file:
        file.attrs["neurodata_type"] = "NWBFile"
        file.update({"series/data": values, "series/timestamps": origin + values[:, 0] / rate})
        file["series"].attrs["neurodata_type"] = "TimeSeries"
    for source, start in ((path, origin), (analog(values, "V", rate, origin, "a"), origin), (values, 0)):
        interval = (start + np.array([first, first + count]) / rate) * second
        data = db.read(source, interval=interval, sampling_rate=rate * Hz)
        assert_array_equal(data.patterns, values[first : first + count])
        assert_allclose(data.times / second, start + data.patterns[:, 0] / rate)


@given(st.integers(0, 999), st.integers(-2000, 2000), st.sampled_from([2, 10, 50]), st.booleans())
def test_spikes_in_an_interval_are_elephant_s_counts(seed, start, width, is_sliced):
    rng, limits = np.random.default_rng(seed), np.array([start + 103.0, start + 1777.0])
    trains = [neo.SpikeTrain(start + rng.uniform(0, 2000, 300), start + 2000, "ms", t_start=start) for _ in range(3)]
    with warnings.catch_warnings(action="ignore"):  # Of the spikes in a last bin that is cut short.
        wanted = BinnedSpikeTrain(trains, width * pq.ms, t_start=limits[0] * pq.ms, t_stop=limits[1] * pq.ms)
    source = [train.time_slice(limits[0] * pq.ms, None) for train in trains] if is_sliced else trains
    data = db.read(source, bin=width * ms, interval=(None if is_sliced else limits[0] * ms, limits[1] * ms))
    assert_array_equal(data.patterns, wanted.to_array().T)


@pytest.mark.parametrize("is_sorted", [True, False])
def test_an_interval_of_many_sorted_spikes(tmp_path, is_sorted):
    samples = RNG.integers(3_000_000, size=50_000)
    samples = np.sort(samples) + RNG.integers(90, size=50_000) if is_sorted else samples
    np.save(tmp_path / "spike_times.npy", samples)
    np.save(tmp_path / "spike_clusters.npy", samples % 2)
    wanted = np.histogram2d(samples, samples % 2, [np.arange(30, 61) * 30_000 - 0.5, [0, 1, 2]])[0]
    assert_array_equal(db.read(tmp_path, sampling_rate=30 * kHz, interval="30s:60s", bin="1s").patterns, wanted)


def test_a_part_of_a_recording_that_is_over_the_limit(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("raw", (10**9, 3), "f8", chunks=(1000, 3))[5 * 10**8 : 5 * 10**8 + 400] = VALUES
    with pytest.raises(db.DendbalError, match="too large.*`interval`"):
        db.read(tmp_path / "x.h5")
    assert_array_equal(db.read(tmp_path / "x.h5", sampling_rate=kHz, interval="500000s:500000.4s").patterns, VALUES)


@pytest.mark.parametrize(("up", "down"), [(1, 20), (2, 5), (3, 2), (125, 256)])
def test_resampling_in_blocks_is_scipy_s_of_the_whole(monkeypatch, up, down):
    monkeypatch.setattr(signals, "VALUES_AT_ONCE", 300)
    values = RNG.normal(size=(9001, 2)) - 70
    data = db.read(values, sampling_rate=down * kHz, resample=up * kHz)
    assert_allclose(data.patterns, values[0] + resample_poly(values - values[0], up, down, padtype="edge"), rtol=1e-12)
    assert data.sampling_rate == up * kHz and len(data.times) == len(data.patterns)


def test_resampling_keeps_what_is_slow_and_does_not_fold_back_what_is_fast():
    time = np.arange(20_000) / 20_000
    fast = (np.sin(2 * np.pi * 7 * time) + np.sin(2 * np.pi * 1990 * time) - 70)[:, None]
    data = db.read(analog(fast, rate=20_000, names="a"), resample=500 * Hz)
    assert_allclose(data.patterns[10:-10, 0], np.sin(2 * np.pi * 7 * data.times[10:-10] / second) - 70, atol=3e-3)
    assert load_stimuli(db.configure("custom"), data).config.parameters.presentation == 2 * ms


@pytest.mark.parametrize("form", ["array", "frame", "nan", "NA", ""])
def test_inputs_that_are_all_nan_can_be_left_out(tmp_path, form):
    values = np.where([False, True, False], np.nan, VALUES)
    source = values if form == "array" else pandas.DataFrame(values, columns=[*"012"])
    if form not in ("array", "frame"):
        source.add_prefix("cell").to_csv(source := tmp_path / "x.csv", index=False, na_rep=form)
    if form:
        with pytest.raises(db.DendbalError, match="skip_nan=true"):
            db.read(source)
    data = db.read(source, skip_nan=True)
    assert_array_equal(data.patterns, VALUES[:, ::2])
    assert [name[-1] for name in data.names] == ["0", "2"]
    with pytest.raises(db.DendbalError, match="1 NaN"):
        db.read(np.where(VALUES[5, 0] == VALUES, np.nan, values), skip_nan=True)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (VALUES, dict(interval="1s:2s"), "sampling_rate"),
        (VALUES, dict(resample="1kHz"), "sampling_rate"),
        (VALUES, dict(interval=(1, 2)), "with their units"),
        (VALUES, dict(interval="2s:1s"), "a later end"),
        (VALUES, dict(intreval="1s:"), "Did you mean 'interval'"),
        (VALUES, dict(bin="1ms", resample="1kHz"), "either"),
        (VALUES, dict(quality="good"), "no input of the quality"),
        (db.Dataset(VALUES, names=["a"]), {}, "needs 3 names"),
        (db.Dataset(VALUES, times=np.arange(400)), {}, "with its unit"),
        (analog(), dict(interval="10s:"), "in the interval"),
        (analog(), dict(sampling_rate="50Hz"), "resample"),
        (analog(), dict(axis=1), "says which axis is time"),
        (db.read(VALUES), dict(axis=1), "read already"),
    ],
)
def test_settings_that_do_not_fit_are_refused(source, settings, message):
    with pytest.raises(db.DendbalError, match=message):
        db.read(source, **settings)


def test_a_table_s_times_are_its_clock_and_leave_the_run_s_speed_alone(tmp_path):
    frame = pandas.DataFrame(VALUES, pandas.Index(500 + 10.0 * np.arange(400), name="time_ms"), [*"abc"])
    frame.to_csv(path := tmp_path / "x.csv")
    for source in (frame, path):
        assert_array_equal(db.read(source, interval="1s:2s").patterns, VALUES[50:150])
        for settings, presentation in (({}, 100 * ms), (dict(sampling_rate=100 * Hz), 10 * ms)):
            for config, data in (
                (db.configure("custom", **settings), source),
                (db.configure("custom"), db.read(source, **settings)),
            ):
                assert load_stimuli(config, data).config.parameters.presentation == presentation


@given(st.integers(1, 400), st.booleans())
def test_the_rate_of_rounded_times_and_of_times_with_a_gap(rate, has_gap):
    times = np.round((np.arange(400) + 50 * has_gap * (np.arange(400) > 99)) / rate, 4 if has_gap else 3)
    data = db.read(pandas.DataFrame({"time_s": times, "a": VALUES[:, 0]}))
    assert data.sampling_rate / Hz == pytest.approx(rate, rel=1e-3)


def test_segments_and_tables_of_trials_are_read_whole(tmp_path):
    block, times = neo.Block(), np.array([0.01, 0.06, 0.07])
    for trial in range(3):
        block.segments.append(segment := neo.Segment())
        segment.analogsignals.append(analog(VALUES + trial))
        for name in ("ab", "ba")[trial % 2]:
            segment.spiketrains.append(neo.SpikeTrain(times[: 3 if name == "a" else trial], 0.1, "s", name=name))
    with pytest.raises(db.DendbalError, match="variable=spikes.*\n.*variable=signals"):
        db.read(block)
    assert_array_equal(db.read(block, variable="signals").patterns, np.vstack([VALUES, VALUES + 1, VALUES + 2]))
    rows = [(n, x.name, t) for n, each in enumerate(block.segments) for x in each.spiketrains for t in x.magnitude]
    table = pandas.DataFrame(rows, columns=["trial", "unit", "time_s"])
    for data in (db.read(block, variable="spikes"), db.read(table), db.read(table.set_index(["trial", "time_s"]))):
        assert_array_equal(data.patterns.T, [[1, 2, 1, 2, 1, 2], [0, 0, 1, 0, 1, 1]])
        assert_array_equal(data.trials, [0, 0, 1, 1, 2, 2])
    on_one_clock = db.read(table.assign(time_s=table.time_s + 0.2 * table.trial))
    assert on_one_clock.trials is None and on_one_clock.patterns[:, 0].tolist() == [1, 2, 0, 0, 1, 2, 0, 0, 1, 2]


@pytest.mark.parametrize("site", ["channel", "tetrode"])
def test_units_that_are_numbered_for_each_channel_stay_apart(tmp_path, site):
    columns = {site: [1, 2, 2, 1], "unit": [1, 1, 2, 1], "time_s": [0.01, 0.02, 0.06, 0.07]}
    np.savez(tmp_path / "x.npz", **columns)
    for source, setting in ((pandas.DataFrame(columns), "columns"), (tmp_path / "x.npz", "variable")):
        with pytest.raises(db.DendbalError, match=f"{setting}=time_s,{site},unit .*\n.*{setting}=time_s,unit "):
            db.read(source)
        data = db.read(source, **{setting: f"time_s,{site},unit"})
        assert data.names == ("1/1", "2/1", "2/2") and data.patterns.tolist() == [[1, 1, 0], [1, 0, 1]]
        assert db.read(source, **{setting: "time_s,unit"}).patterns.tolist() == [[2, 0], [1, 1]]


def test_times_with_any_library_s_units_and_of_a_late_clock():
    units, times = np.array([0, 1, 1]), np.array([10.0, 60, 100])
    for source in (
        (units, times[:, None] * ms),
        (times * pq.ms, units),
        {name: neo.SpikeTrain(times[units == unit], 100, "ms") for unit, name in enumerate("ab")},
        (units, (1.7e9 + times / 1000) * second),
    ):
        assert as_shown(source).tolist() == [[1, 0], [0, 1], [0, 1]]
    edges = db.read((np.zeros(500), (1.7e9 + 0.01 * np.arange(500)) * second), bin=10 * ms)
    assert edges.patterns.tolist() == [[1]] * 500
    assert_array_equal(db.read(sparse.dok_array(VALUES)).patterns, VALUES)


@given(st.integers(0, 999), st.sampled_from([0, 50, 1.7e9]), st.integers(0, 200), st.booleans())
def test_two_inputs_of_spikes_keep_their_lag(seed, origin, lag, are_recorded):
    bins = np.sort(np.random.default_rng(seed).choice(300, 20, replace=False))
    data = {name: [(origin + 0.02 * (bins + shift) + 0.005) * second] for name, shift in dict(a=0, b=lag).items()}
    scheme = two_inputs(recorded) if are_recorded else two_inputs()
    for rows in (as_shown(data, scheme, presentation=20 * ms), as_encoded(data, data, scheme, presentation=20 * ms)):
        first, second_one = (np.flatnonzero(column) for column in rows.T)
        assert_array_equal([first - first[0], second_one - first[0]], [bins - bins[0], bins - bins[0] + lag])


def test_signals_and_spikes_share_the_time_that_all_cover():
    late = analog(VALUES[100:], start=1)
    assert_array_equal(as_shown({"a": analog(VALUES[:350]), "b": late}, two_inputs()), np.tile(VALUES[100:350], 2))
    spikes = [neo.SpikeTrain([0.5, 1.505, 2.995], 3, "s")]
    rows = as_shown({"a": spikes, "b": late}, two_inputs())
    assert_array_equal(rows[:, 1:], VALUES[100:300])
    assert np.flatnonzero(rows[:, 0]).tolist() == [50, 199]
    for other, message in [
        (analog(rate=200), "'b' has 200 Hz"),
        (analog(start=9), "from 9"),
        ([[20] * second], "no spike"),
    ]:
        with pytest.raises(db.DendbalError, match=f"one clock.*{message}"):
            as_shown({"a": analog(), "b": other}, two_inputs())
    assert as_shown({"a": analog(), "b": analog(rate=200)}, two_inputs(), resample=50 * Hz).shape == (100, 6)


def test_new_data_is_matched_by_name_and_converted():
    in_volts = analog(VALUES[:, [2, 0, 1, 0]] / 1000, "V", names="cabd")
    for data in (in_volts, db.read(in_volts), pandas.DataFrame(VALUES[:, ::-1], columns=[*"CBA"]), VALUES, VALUES * mV):
        assert_allclose(as_encoded(analog(), data), VALUES)
    assert_allclose(as_encoded(analog(), analog(), names="c,a", interval="1s:2s"), VALUES[:, [2, 0]])
    for data, message in [
        (analog(names="abx"), "lack 'c'"),
        (analog(unit="pA"), "in pA"),
        (analog(rate=50), "resample=100"),
    ]:
        with pytest.raises(db.DendbalError, match=message):
            as_encoded(analog(), data)


def test_new_spikes_are_matched_by_name_and_get_the_bins_of_training():
    trains = [neo.SpikeTrain([10.0] * count + [150], 200, "ms", name=name) for count, name in enumerate("xyz")]
    for data in (trains[::-1], db.read(trains[::-1])):
        assert as_encoded(db.read(trains, bin=100 * ms), data, presentation=5 * ms).tolist() == [[0, 1, 2], [1, 1, 1]]
    assert as_encoded([x.magnitude * ms for x in trains], trains)[0].tolist() == [0, 1, 2]
    assert len(as_shown(db.read(trains), presentation=10 * ms)) == len(as_shown(trains, presentation=10 * ms)) == 16


def test_edited_patterns_are_the_ones_that_are_trained_on():
    data = db.read(analog(VALUES.copy()))
    assert_array_equal(as_shown(replace(data, patterns=2 * data.patterns), interval="1s:"), 2 * VALUES[100:])
    data.patterns[:] = -VALUES
    assert_array_equal(as_shown(db.Dataset(data, labels=np.arange(400) % 2)), -VALUES)


def fired_steps(rows, steps=40):
    """The steps of each unit's spikes, from the binary digits in which `training_images` has them."""
    digits = (rows[:, None] * 2.0 ** (8 + np.arange(steps))[:, None]).astype(np.int64) % 2
    return [np.flatnonzero(unit).tolist() for unit in digits.reshape(-1, rows.shape[1]).T]


def test_spikes_that_share_a_step_are_all_fired():
    scheme = db.SCHEMES["somatic"].variant("timing", input=db.Recorded())
    spikes = ([0, 0, 0, 1, 0, 1, 1], (np.array([3.1, 3.6, 4.2, 3.1, 20, 79.2, 79.8])) * 0.5 * ms)
    assert fired_steps(as_shown(spikes, scheme)) == [[3, 4, 5, 20], [3, 78, 79]]
    assert fired_steps(as_shown(spikes, scheme, double_spikes="merge")) == [[3, 4, 20], [3, 79]]
    with pytest.raises(db.DendbalError, match="Unit 0 .* 2.5 ms late.*Lower dt"):
        as_shown(([0] * 7, np.array([1] * 6 + [30]) * ms), scheme)


def test_a_constant_may_have_the_name_of_a_setting_for_reading():
    scheme = db.SCHEMES["somatic"].variant("own", feedforward="dF/dt = 1/interval : 1", constants={"interval": 5 * ms})
    config = db.configure("bars", scheme, interval=7 * ms)
    assert config.value_of("interval") == 7 * ms and config.parameters.interval is None


@pytest.mark.thorough
def test_a_run_keeps_the_names_and_how_its_data_was_read_through_every_tool(tmp_path):
    names = ["$x$", "=1+1", "'); import os #", "d"]
    pandas.DataFrame(np.c_[VALUES, VALUES[:, 0]], columns=names).to_csv(path := tmp_path / "x.csv", index=False)
    reading = dict(names=names[:3], sampling_rate=100 * Hz, interval=(1 * second, None), resample=50 * Hz)
    small, data = dict(neurons=2, test_images=5, test_every=1000, progress=False), db.read(path, **reading)
    db.train("custom", data=data, images=20, out=tmp_path / "run.h5", **small)
    run = db.resume(tmp_path / "run.h5", more_images=10, progress=False)
    assert db.load(tmp_path / "run.h5").input_names == data.names == tuple(names[:3])
    by_settings = db.train("custom", data=path, images=30, out=tmp_path / "set.h5", **small, **reading)
    [outcome] = db.sweep("custom", "simultaneous", data=data, images=30, out=tmp_path / "sweep", jobs=1, **small)
    assert_array_equal([by_settings.F, outcome.load().F], [run.F, run.F])
    assert (
        db.resume(tmp_path / "set.h5", more_images=1, data=data, progress=False).config.parameters.resample == 50 * Hz
    )
    assert len(db.encode(run, path).images) == 200 and len(db.record(run, data).onsets) == 150
    assert "import os" not in db.export(run, tmp_path / "script", data).read_text()
    ticks = [
        label.get_text() for axes in db.plot(run, out=tmp_path / "run.png").axes for label in axes.get_xticklabels()
    ]
    assert ticks.count("=1+1") == 2 and r"\$x\$" in ticks

    reordered = pandas.DataFrame(data.patterns, columns=names[:3]).iloc[:, ::-1]
    assert db.train("custom", data=reordered, start=run, images=1, **small).input_names == run.input_names
