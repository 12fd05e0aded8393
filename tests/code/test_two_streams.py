"""Named inputs, kinds of dendrite, delays and one spike per step, against NumPy and through every tool."""

import json

import brian2 as b2
import exported
import numpy as np
import pytest
import two_streams
from brian2 import ms
from two_streams import IMAGES, STEPS

import brian_dendbal as db
from brian_dendbal import cli

# With the first, holding a weight changes nothing that shows.
ETA = {"windowed": 1e-9, "stepwise": 1e-3}
SHARE = {"windowed": 1e-4, "stepwise": 1e-9}


def assert_same_learning(found, wanted, start, form):
    for key, array in wanted.items():
        change = np.abs(array - start.get(key, 0)).max()
        assert change > 0, key
        np.testing.assert_allclose(found[key], array, rtol=0, atol=SHARE[form] * change + 1e-15, err_msg=key)


def as_raster(steps, neurons, like):
    raster = np.zeros(like.shape)
    raster[np.rint(steps).astype(int), neurons] = 1
    return raster


@pytest.mark.parametrize(
    ("form", "seed"),
    [
        ("stepwise", 0),
        ("windowed", 1),
        *(pytest.param(x, y, marks=pytest.mark.slow) for x in ETA for y in range(2, 12)),
    ],
)
def test_build_gives_what_numpy_does(form, seed):
    images, start, delays = two_streams.draw(seed)
    wanted, spikes, errors = two_streams.simulate(images, start, delays, ETA[form])
    config = db.configure(two_streams.circuit(start, delays), form=form, **two_streams.settings(ETA[form]))
    model = db.build(config, images)
    monitors = {name: b2.SpikeMonitor(model[name]) for name in spikes}
    coding = {name: b2.StateMonitor(model[name], "u", record=True) for name in errors}
    model.network.add(monitors, coding)
    model.network.run(STEPS * IMAGES * ms, namespace={})
    for name, monitor in monitors.items():
        assert spikes[name].sum() > 5
        np.testing.assert_array_equal(as_raster(monitor.t / ms, monitor.i, spikes[name]), spikes[name])
    assert_same_learning(model.state(), wanted, start, form)
    assert {name: np.sum(coding[name].u ** 2) for name in errors} == pytest.approx(errors, rel=1e-6)
    # Only the rule that acts on spikes needs steps.
    assert repr(model).count("Stepwise") == (1 if form == "windowed" else 9)
    for words in ("Input 'teacher'", "decoded from low and high", "each apical dendrite", "delay = 4. ms", "rk2"):
        assert words in repr(model)


def test_the_exported_script_gives_what_numpy_does(tmp_path):
    images, start, delays = two_streams.draw(2)
    wanted, spikes, _ = two_streams.simulate(images, start, delays, ETA["stepwise"])
    config = db.configure(two_streams.circuit(start, delays), **two_streams.settings(ETA["stepwise"]))
    found = exported.run_here(db.export(config, tmp_path, images), STEPS * IMAGES)
    np.testing.assert_array_equal(as_raster(1000 * found["spikes.t"], found["spikes.i"], spikes["low"]), spikes["low"])
    assert_same_learning({x: found[x].reshape(wanted[x].shape, order="F") for x in wanted}, wanted, start, "stepwise")


def options(form, images):
    data = {name: db.Dataset(rows, test=rows) for name, rows in images.items()}
    return dict(data=data, prepare="none", shuffle=False, form=form, progress=False, **two_streams.settings(ETA[form]))


@pytest.mark.thorough
@pytest.mark.parametrize("form", ["windowed", pytest.param("stepwise", marks=pytest.mark.slow)])
def test_every_tool_takes_it(form, tmp_path, capsys):
    images, start, delays = two_streams.draw(3)
    wanted, _, _ = two_streams.simulate(images, start, delays, ETA[form])
    circuit, given, path = two_streams.circuit(start, delays), options(form, images), tmp_path / "run.h5"
    whole = db.train(circuit, images=IMAGES, **given)
    assert_same_learning(whole.state, wanted, start, form)

    db.train(circuit, images=2, out=path, **given)
    db.resume(path, more_images=IMAGES - 2, data=given["data"], progress=False)
    run = db.load(path)
    assert run.config.scheme == circuit and run.losses == whole.losses and run.losses.keys() == {"seen", "heard"}
    for key, array in whole.state.items():
        np.testing.assert_array_equal(run.state[key], array, err_msg=key)
    assert run.loss == pytest.approx((4 * run.losses["seen"] + 2 * run.losses["heard"]) / 6)

    response = db.encode(run, images, own_units=False)
    assert response.losses == pytest.approx(run.losses) and np.bincount(response.spike_steps).max() == 1
    for name in run.losses:  # The simulator's sums, against the traces that follow from the spikes.
        assert np.mean((response.inputs(name) - response.estimates(name)) ** 2) == pytest.approx(run.losses[name])
    assert float(response["high"].rate) == pytest.approx(run.rate_curves["high"][-1]) and response["high"].rate > 0
    np.testing.assert_array_equal(run.sample["high"].spike_steps, response["high"].spike_steps)
    names = [signal.name for signal in db.to_neo(response).segments[0].analogsignals]
    assert names == ["z", "x of seen", "x_hat of seen", "x of heard", "x_hat of heard", "x of teacher"]

    titles = [axes.get_title().splitlines()[-1:] for axes in db.plot(run, out=tmp_path / "run.png").axes]
    for title in ("D from high to heard", "F from heard to high", "spikes of high", "reconstructions of heard"):
        assert [title] in titles
    cli.main(["info", str(path)])
    assert "seen, decoded from low and high" in (text := capsys.readouterr().out) and "high, 2 neurons" in text
    cli.main(["info", "--json", str(path)])
    assert json.loads(capsys.readouterr().out)["losses"] == run.losses
    assert db.export(run, tmp_path / "script").exists()

    again = db.train(circuit, start=run, images=1, **given)
    assert again.loss_curves["heard"][0] == pytest.approx(run.losses["heard"])
    [outcome] = db.sweep("custom", circuit, out=tmp_path / "sweep", images=IMAGES, jobs=1, **given)
    assert outcome.losses == run.losses and "loss_heard" in (tmp_path / "sweep/summary.csv").read_text()
