"""An exported script is the network of `build`, in plain Brian2."""

import brian2 as b2
import exported
import numpy as np
import pytest
import small
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal.cli import main

NOISE_FREE = db.Neuron(threshold="u - 0.5*z > T")
SMALL = dict(size=3, neurons=4, presentation=30 * ms, form="stepwise", eta_F=2e-4, eta_D=5e-4, F_from=0)


def noise_free(name):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.1, 0.4, (4, 9))
    initial = {"T": 0.3, "D": weights.T} | ({} if name == "analytic" else {"F": weights})
    return db.SCHEMES[name].variant(name, neuron=NOISE_FREE, initial=initial)


def built(network, images):
    model = db.build(network, images)
    spikes = b2.SpikeMonitor(model.neurons)
    model.network.add(spikes)
    start = model.state()
    model.network.run(len(images) * 30 * ms, namespace={})
    return start, model.state(), spikes


@pytest.mark.parametrize("target", ["numpy", pytest.param("cpp_standalone", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", small.SCHEMES_ONE_QUICK)
def test_a_scheme_s_script_gives_the_spikes_and_weights_of_build(name, target, tmp_path):
    compare(db.configure("bars", noise_free(name), **SMALL), target, tmp_path)


@pytest.mark.thorough
def test_a_script_runs_on_cpp_standalone(tmp_path):
    config = db.configure("bars", noise_free("simultaneous"), delay=2 * ms, schedule={"eta_W": {1: 3}}, **SMALL)
    compare(config, "cpp_standalone", tmp_path)


def compare(config, target, folder):
    images = db.training_images(config, 4)
    start, state, spikes = built(config, images)
    script = db.export(config, folder, images)
    found = exported.run_apart(script, target)
    assert exported.imported_by(script) == {"brian2", "numpy", "matplotlib"} and "win_" not in script.read_text()
    assert (folder / "raster.png").exists() and len(spikes.i) > 10
    np.testing.assert_array_equal(found["spikes.i"], spikes.i)
    np.testing.assert_allclose(found["spikes.t"], spikes.t_)
    ours = exported.as_state(found, config, state)
    assert ours.keys() >= state.keys() - {"F", "W", "du"} and not np.array_equal(state["D"], start["D"])
    for key, array in ours.items():
        np.testing.assert_allclose(array, state[key], rtol=0, atol=1e-10, err_msg=key)


def test_the_command_exports_a_run_within_100_lines(trained, tmp_path, capsys):
    db.save(trained, tmp_path / "run.h5")
    command = ["export", str(tmp_path / "run.h5"), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    script = tmp_path / "out" / "model.py"
    assert len(script.read_text().splitlines()) <= 100
    np.testing.assert_array_equal(np.load(tmp_path / "out" / "arrays.npz")["W_dendritic"], trained.state["W_dendritic"])
    assert main(command) == 1 and "already exists" in capsys.readouterr().err
    assert main([*command, "--force"]) == 0


def test_the_escape_noise_has_its_probability(tmp_path):
    scheme = db.SCHEMES["somatic"].variant("fixed", feedforward="F : 1", somatic="W : 1")
    config = db.configure("bars", scheme, size=2, neurons=200, rate=100 * Hz, eta_T=0, eta_du=0)
    count = len(exported.run_here(db.export(config, tmp_path), steps=100)["spikes.i"])
    assert abs(count - 2000) < 6 * np.sqrt(2000)


@pytest.mark.thorough
def test_a_run_s_schedules_go_on_from_where_it_was(tmp_path):
    rule = "F : 1\ndclock/dt = speed : 1"
    scheme = db.SCHEMES["somatic"].variant("timed", feedforward=rule, constants={"speed": 0.01 * Hz})
    run = db.train("bars", scheme, size=2, images=2, test_images=1, schedule={"speed": {3: 5}}, progress=False)
    found = exported.run_here(db.export(run, tmp_path), steps=200)
    np.testing.assert_allclose(found["feedforward.clock"], 0.01 * (0.3 + 5 * 0.1))


@pytest.mark.thorough
def test_a_user_s_names_stay_text_and_take_nothing_of_the_script_s(tmp_path):
    cells = db.Population(
        "np", 2, neuron=db.Neuron("this_image : 1\nimage_row : 1", threshold="u > 0.5 + this_image + image_row")
    )
    projection = db.Projection(db.INPUT, cells, "F : 1", name="lambda", initial=0.5)
    title = 'a"""\n__import__("os").mkdir("marker") # \u00e9'
    script = db.export(db.configure("bars", db.Circuit(title, [projection], decode=cells), size=2), tmp_path)
    assert len(exported.run_apart(script, "numpy")["spikes.i"]) and not (tmp_path / "marker").exists()


def test_what_a_script_cannot_hold_is_refused_by_name(tmp_path):
    function = b2.Function(np.tanh, arg_units=[1], return_unit=1)
    scheme = db.SCHEMES["somatic"].variant(
        "own", feedforward="dF/dt = eta_F*bend(x_i) : 1", constants={"bend": function}
    )
    with pytest.raises(db.DendbalError, match="function 'bend'"):
        db.export(db.configure("bars", scheme), tmp_path)
    group, cells = b2.NeuronGroup(3, "x : 1", name="mine"), db.Population("cells")
    circuit = db.Circuit("grouped", [db.Projection(group, cells, "F : 1")], decode=cells)
    with pytest.raises(db.DendbalError, match="own group 'mine'"):
        db.export(db.configure("bars", circuit), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_script_keeps_its_times_if_only_dt_is_halved(tmp_path):
    once = db.SCHEMES["somatic"].variant("once", neuron=db.Neuron(threshold="t_in_timesteps == 0"))
    script = db.export(db.configure("bars", once, size=2), tmp_path, np.arange(3.0).repeat(4).reshape(3, 2, 2))
    script.write_text(script.read_text().replace("\ndt = 1*ms\n", "\ndt = 0.5*ms\n"))
    np.testing.assert_allclose(exported.run_here(script, 21)["neurons.z"], np.exp(-1))
    np.testing.assert_allclose(exported.run_here(script, 2 * 185 + 1)["inputs.x"], 1.5)  # Halfway through a fade.


def test_a_script_whose_delays_count_steps_refuses_another_dt(tmp_path):
    script = db.export(db.configure("bars", "somatic", delay="3ms"), tmp_path)
    script.write_text(script.read_text().replace("\ndt = 1*ms\n", "\ndt = 0.5*ms\n"))
    with pytest.raises(AssertionError, match="Export again for another dt"):
        exported.run_here(script, 1)


def test_the_escape_probability_fires_the_spikes_of_the_package(tmp_path):
    config = db.configure("bars", "somatic", size=2, random_start=True, du_start=0.3)
    script = db.export(config, tmp_path, db.training_images(config, 2))
    assert "rand() < 1/(1 + exp(-(u - T)/du))" in script.read_text()
    b2.seed(3)
    found = exported.run_here(script, 200)
    model = db.build(config, db.training_images(config, 2))
    model.network.add(spikes := b2.SpikeMonitor(model.neurons))
    b2.seed(3)
    model.network.run(200 * b2.ms, namespace={})
    assert len(spikes.i) > 10
    np.testing.assert_array_equal([found["spikes.i"], found["spikes.t"]], [spikes.i, spikes.t_])
