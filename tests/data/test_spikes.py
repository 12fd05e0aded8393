"""Spike trains in each form, as patterns and as a spiking source."""

import datetime

import brian2 as b2
import exported
import h5py
import neo
import numpy as np
import pandas
import pytest
from brian2 import ms, second
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal.data.readers import contents

RNG = np.random.default_rng(0)
STEPS, UNITS = np.divmod(np.sort(RNG.choice(8000 * 5, 400, replace=False)), 5)
TIMES = STEPS / 2000  # On the grid of 0.5 ms, so many lie on the edge of a bin.
COUNTS = np.histogram2d(STEPS, UNITS, [np.arange(0, 8001, 100), np.arange(6)])[0]
PAIR = db.SCHEMES["somatic"].variant("pair", input=db.Recorded(), feedforward=db.RULES["pair"], initial={"F": 0.5})


def table(path, text):
    path.with_suffix(".csv").write_text(text)
    return path.with_suffix(".csv")


def nwb_units(path):
    import pynwb

    file = pynwb.NWBFile("made up", "1", datetime.datetime.now(datetime.UTC))
    for unit in range(5):
        file.add_unit(spike_times=TIMES[unit == UNITS], obs_intervals=[[0.0, 4.0]])
    with pynwb.NWBHDF5IO(path.with_suffix(".nwb"), "w") as stream:
        stream.write(file)
    return path.with_suffix(".nwb")


def sonata(path):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file["spikes/cortex/node_ids"] = UNITS
        file.create_dataset("spikes/cortex/timestamps", data=1000 * TIMES).attrs["units"] = "ms"
    return path.with_suffix(".h5")


def rows(form):
    return "".join(form.format(t=t, ms=1000 * t, unit=unit) + "\n" for t, unit in zip(TIMES, UNITS, strict=True))


FOUR_WAYS = {
    "table": lambda path: table(path, "time_s,unit\n" + rows("{t},{unit}")),
    "nwb": nwb_units,
    "neo": lambda _: [neo.SpikeTrain(1000 * TIMES[unit == UNITS], 4000, "ms") for unit in range(5)],
    "brian": lambda _: (UNITS, TIMES * second),
}
FORMS = FOUR_WAYS | {
    "sorted by a sorter": lambda path: table(
        path, "Cluster ID;Amplitude;Spike time (ms)\n" + rows("1{unit};2;{ms}").replace(".", ",")
    ),
    "named units": lambda path: table(path, "# neuron t_sec\n" + rows("n{unit} {t}")),
    "frame": lambda _: pandas.DataFrame({"spike_time": TIMES, "cluster_id": UNITS})[::-1],
    "sonata": sonata,
    "a row of units": lambda path: table(path, "time,unit,remark\nms,,\n" + rows("{ms},{unit},good")),
    "channels": lambda path: table(path, "sec,channel\n" + rows("{t},{unit}")),
    "by unit": lambda _: {unit: TIMES[unit == UNITS] * second for unit in range(5)},
    "a train for each": lambda _: [TIMES[unit == UNITS] * second for unit in range(5)],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_counts(form, tmp_path):
    config = db.configure("custom", prepare="none", shuffle=False)
    assert_array_equal(db.training_images(config, 72, FORMS[form](tmp_path / "x")), COUNTS[:72])


def test_smoothing_gives_the_traces_at_the_ends_of_the_bins():
    found = db.training_images(db.configure("custom", prepare="none", smoothing=20 * ms), 50, (UNITS, TIMES * second))
    since = 20 * np.arange(1, 51)[:, None] - STEPS
    assert_allclose(found, np.where(since > 0, np.exp(-np.abs(since) / 40), 0) @ np.eye(5)[UNITS], atol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "scheme", ["simultaneous", pytest.param(PAIR, marks=pytest.mark.slow)], ids=["patterns", "source"]
)
def test_the_four_ways_train_to_the_same_weights_and_go_through_every_tool(scheme, tmp_path):
    settings = dict(neurons=3, test_images=5, test_every=1000, progress=False)
    sources = [make(tmp_path / "x") for make in FOUR_WAYS.values()]
    first, *others = (db.train("custom", scheme, data=source, images=300, **settings) for source in sources)
    assert all(np.array_equal(first.F, run.F) for run in others) and np.ptp(first.F) > 0
    assert "400 spikes from 0 to" in first.config.preparations[db.INPUT].description
    db.train("custom", scheme, data=sources[1], images=100, out=tmp_path / "run.h5", **settings)
    assert_array_equal(db.resume(tmp_path / "run.h5", more_images=200, progress=False).F, first.F)
    responses = [db.encode(first, source) for source in sources]
    assert all(np.array_equal(responses[0].spike_steps, each.spike_steps) for each in responses)
    # A recording in which a unit does not fire keeps that unit's input.
    fewer = db.record(first, (UNITS[UNITS != 2], TIMES[UNITS != 2] * second), "inputs.x")
    assert np.ptp(fewer["inputs.x"][0], axis=0).astype(bool).tolist() == [True, True, False, True, True]
    db.plot(first, out=tmp_path / "run.png")
    if scheme is PAIR:
        fired = db.record(first, sources[0], "recorded.spikes").spikes("recorded")
        assert_allclose([fired.t / second, fired.neuron], [TIMES, UNITS])
        with pytest.raises(db.DendbalError, match="presentation stays"):
            db.record(first, sources[0], blank=5 * ms)


def test_a_rule_sees_the_recorded_spikes_in_a_built_network_and_in_its_export(tmp_path):
    counting = db.Rule("F : 1", on_pre="F += t/second")
    config = db.configure("custom", PAIR.variant("counting", feedforward=counting, initial={"F": 0}), neurons=1)
    images = db.training_images(config, 10, (UNITS, TIMES * second))
    model = db.build(config, images)
    model.network.run(200 * ms, namespace={})
    wanted = np.bincount(UNITS, TIMES * (STEPS < 400))
    assert_allclose(model.state()["F"][0], wanted)
    assert_allclose(exported.run_here(db.export(config, tmp_path, images), 400)["feedforward.F"], wanted)
    with pytest.raises(db.DendbalError, match="takes spike trains"):
        db.build(config, np.floor(images))


def planted_assemblies(seed, lasting, seconds=600):
    """64 units at 2 Hz. Each of eight groups of eight is active twice in 3 s, with 2.5 spikes for each member."""
    rng, members = np.random.default_rng(seed), np.random.default_rng(seed).permutation(64).reshape(8, 8)
    times, units = [rng.uniform(0, seconds, 128 * seconds)], [rng.integers(64, size=128 * seconds)]
    for group in members:
        onsets = rng.uniform(0, seconds, 2 * seconds // 3)
        times.append(rng.choice(onsets, 20 * len(onsets)) + rng.uniform(0, lasting, 20 * len(onsets)))
        units.append(rng.choice(group, 20 * len(onsets)))
    return (np.concatenate(units), np.concatenate(times) * second), np.eye(64)[members].sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "lasting", "scale"), [(0, 0.1, 1), (1, 0.01, 1), (2, 0.25, 0.1)])
def test_a_run_with_no_settings_finds_eight_planted_assemblies(seed, lasting, scale):
    """In a full run, two neurons may come to share the members of an assembly that is spread over five bins."""
    spikes, assemblies = planted_assemblies(seed, lasting)
    run = db.train("custom", data=spikes, scale=scale, progress=False)
    cosines = assemblies @ (run.F / np.linalg.norm(run.F, axis=1, keepdims=True)).T / 8**0.5
    assert cosines.max(axis=1).min() > 0.8


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (lambda path: table(path, rows("{t},{unit}")), {}, "looks like spikes"),
        (lambda path: table(path, "time,who\n" + rows("{t},{unit}")), {}, "looks like spikes"),
        (lambda _: (UNITS, TIMES), {}, "looks like spikes"),
        (lambda _: np.c_[STEPS, UNITS], {}, "looks like spikes"),
        (lambda _: STEPS[:, None], {}, "looks like spikes"),
        (FORMS["brian"], dict(bin=9 * second), "two or more"),
        (lambda _: np.c_[UNITS, TIMES], {}, "looks like spikes"),
        (lambda path: table(path, "spike_times,unit\n30000,1\n45000,2\n"), {}, "may count samples"),
        (lambda path: table(path, "speed,time_s,unit\n1,0.1,1\n2,0.1,1\n"), {}, "on one clock"),
        (lambda path: table(path, "time_s,unit\n0.1,1\n0.2"), {}, "line 3 is not one spike"),
        (lambda path: table(path, "time_s,unit\n0.1,1\nNaN,2\n"), {}, "line 3"),
        (lambda path: table(path, "time_s,unit\n0.1,1.5\n"), {}, "whole numbers or names"),
        (lambda _: ([0, 1], [0, 1e9] * second), {}, "over the limit"),
        (lambda _: ([0, 1, 2], [0, 1] * second), {}, "one time and one unit"),
        (lambda _: COUNTS, dict(scheme=PAIR), "need spike trains"),
        (FORMS["brian"], dict(scheme=PAIR, presentation=50 * ms), "at most 40 steps"),
        (FORMS["brian"], dict(scheme=PAIR, prepare="auto"), "take no `prepare`"),
    ],
)
def test_doubtful_spikes_are_refused(make, settings, message, tmp_path):
    with pytest.raises(db.DendbalError, match=message):
        db.training_images(db.configure("custom", **settings), 1, make(tmp_path / "x"))


@pytest.mark.parametrize("values", [UNITS, UNITS / 3])
def test_a_sampled_signal_named_after_a_neuron_stays_a_signal(values, tmp_path):
    path = table(tmp_path / "x", "time,neuron\n" + "".join(f"{n / 30:.3f},{x}\n" for n, x in enumerate(values)))
    assert_allclose(
        db.training_images(db.configure("custom", prepare="none", shuffle=False), 99, path)[:, 0], values[:99]
    )


def test_too_many_spikes_are_refused_before_they_are_read(tmp_path):
    with h5py.File(tmp_path / "x.nwb", "w") as file:
        file.attrs["neurodata_type"] = "NWBFile"
        file.create_group("units").attrs["neurodata_type"] = "Units"
        file.create_dataset("units/spike_times", (contents.MAX_SPIKES * 100,), float, chunks=True)
        file["units/spike_times_index"] = [1]
    with pytest.raises(db.DendbalError, match="the limit is 100,000,000"):
        db.held_out_images(db.configure("custom"), tmp_path / "x.nwb")


def test_a_monitor_is_its_indices_and_times(caplog):
    group = b2.SpikeGeneratorGroup(6, UNITS, TIMES * second, dt=0.5 * ms)
    b2.Network(group, monitor := b2.SpikeMonitor(group)).run(1 * second)
    config = db.configure("custom", prepare="none", shuffle=False)
    for given in (monitor, (monitor.i, monitor.t), monitor.it):
        assert_array_equal(db.training_images(config, 18, given), COUNTS[:18])
    assert "1 unit(s) never fire" in caplog.text


def test_gaps_between_the_numbers_of_units_get_no_notice(caplog):
    config = db.configure("custom", prepare="none", shuffle=False)
    assert_array_equal(db.training_images(config, 18, (3 * UNITS + 1, TIMES * second)), COUNTS[:18])
    assert "never fire" not in caplog.text
