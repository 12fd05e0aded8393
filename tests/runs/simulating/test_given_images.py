"""Images are in the user's own units unless the package made them, whatever their numbers are."""

import copy
import pickle

import brian2 as b2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import brian_dendbal as db
from brian_dendbal.runs.simulating.given_images import read_images

# Already about as large as inputs, and with signs, so that no look at the numbers could tell the two apart.
DATA = 2 * np.random.default_rng(0).normal(size=(200, 4)) + 0.3
SETTINGS = dict(neurons=2, images=20, shuffle=False, progress=False)


def by_hand(patterns):
    """The default preparation of data without outliers, from its first nine tenths."""
    mean = DATA[:180].mean(axis=0)
    return (patterns - mean) * np.sqrt(15 / DATA[:180].var(axis=0).sum())


@pytest.fixture(scope="module")
def run(build_cache):
    return db.train("custom", "analytic", data=DATA, **SETTINGS)


@pytest.fixture
def held(run):
    return db.held_out_images(run.config, DATA)


def shown(images, network, own_units=None):
    return read_images(images, network, own_units).rows


@pytest.mark.parametrize("factor", [1e-6, 0.3, 1])
def test_own_patterns_are_prepared_at_any_size(run, factor, caplog):
    for network in (run, run.config):
        for form in (np.array, list, np.ndarray.tolist):
            assert_allclose(shown(form(factor * DATA[:5]), network), by_hand(factor * DATA[:5]))
    assert not caplog.records


def occluded(images):
    images = images.copy()
    images[:, :2] = 0
    images *= 0.5
    return images


KEEPING = {
    "slice": lambda x: x[3:9:2],
    "one image": lambda x: x[3],
    "chosen": lambda x: x[[4, 1, 1]],
    "copy": np.copy,
    "deep copy": copy.deepcopy,
    "single precision": lambda x: x.astype(np.float32),
    "list": lambda x: [x[0], 2 * x[1]],
    "arithmetic": lambda x: 0.3 * x[:5] - x[5:10] + 0.1,
    "mask": lambda x: x * np.array([True, False, True, True]),
    "where": lambda x: np.where(x > 0, x, 0),
    "rounded": lambda x: x.round(2),
    "binary": lambda x: 1.0 * (x > 0),
    "mean": lambda x: np.mean(x, axis=0),
    "stack": lambda x: np.vstack([x, np.zeros_like(x), -x]),
    "tile": lambda x: np.tile(x[0], (3, 1)),
    "reshape": lambda x: np.reshape(x, (-1, 2, 2)),
    "in place": occluded,
}


@pytest.mark.parametrize("change", KEEPING.values(), ids=KEEPING)
def test_what_is_made_of_prepared_images_is_not_prepared_again(run, held, change):
    assert_allclose(shown(change(held), run), np.reshape(change(by_hand(DATA[180:])), (-1, 4)), atol=1e-6)


def overwritten_through_a_view(images):
    images[:2][0] = DATA[0]
    return images[:3]


def copied_into(images):
    np.copyto(images, DATA[:20])
    return images


def filled(images):
    blanks = np.zeros((40, 4))
    blanks[::2] = images
    return blanks


LOSING = {
    "np.array": np.array,
    "np.asarray": lambda x: np.asarray(x)[::-1],
    "np.array of a list": lambda x: np.array([x[2], DATA[0]], dtype=np.float32),
    "tolist": lambda x: x.tolist(),
    "pickle": lambda x: pickle.loads(pickle.dumps(x)),
    "filled": filled,
    "sum with own": lambda x: DATA[:20] + x,
    "in place with own": lambda x: np.add(x, DATA[:20], out=x),
    "stack with own": lambda x: np.concatenate([x, DATA]),
    "stack with a list": lambda x: np.vstack([x, [1, 2, 3, 4]]),
    "list with own": lambda x: [x[0], DATA[0]],
    "view": overwritten_through_a_view,
    "copyto": copied_into,
}


@pytest.mark.parametrize("change", LOSING.values(), ids=LOSING)
def test_images_of_open_units_are_refused_until_the_user_says_which(run, held, change):
    images = change(held)
    with pytest.raises(db.DendbalError, match="own_units=False"):
        shown(images, run)
    assert_array_equal(shown(images, run, own_units=False), images)
    assert_allclose(shown(images, run, own_units=True), by_hand(np.array(images, dtype=float)))


def test_images_that_were_prepared_for_other_data_are_refused(run):
    config = db.configure("custom", shuffle=False)
    assert_allclose(shown(db.training_images(config, 5, DATA), run), by_hand(DATA[:5]))
    with pytest.raises(db.DendbalError, match="other data"):
        shown(db.training_images(config, 5, DATA + 1), run)


def test_images_that_no_preparation_has_changed_are_data_like_any_other(run):
    for images in (
        db.training_images(db.configure("bars", size=2), 3),
        db.training_images(db.configure("custom", prepare="none"), 3, DATA),
    ):
        assert_allclose(shown(images, run), by_hand(images.reshape(3, 4)))


def test_a_response_a_stored_sample_and_the_weights_go_back_in_as_they_are(run, held, tmp_path):
    db.save(run, tmp_path / "run.h5")
    own, prepared = db.encode(run, DATA[180:]), db.encode(run, held)
    assert_array_equal(own.spike_steps, prepared.spike_steps)
    sample = db.load(tmp_path / "run.h5").sample
    for images in (own.images, own.inputs(), own.estimates(), prepared.reconstructions(), sample.images, run.D.T):
        assert_array_equal(shown(images, run), images)
    assert_allclose(shown(own.reconstructions(), run), prepared.reconstructions(), atol=1e-12)


def test_build_and_export_prepare_as_encode_does(run, held, tmp_path):
    for number, (images, own_units) in enumerate([(DATA[180:], None), (held, None), (np.array(held), False)]):
        script = db.export(run, tmp_path / str(number), images, own_units=own_units)
        with np.load(next(script.parent.glob("*.npz"))) as arrays:
            assert_allclose(arrays["images"], by_hand(DATA[180:]))
    model = db.build(run, DATA[:1])
    model.network.run(model.clock.dt, namespace={})
    assert_allclose(model.inputs.x[:], by_hand(DATA[0]))


def test_a_source_group_cannot_bypass_the_preparation_unasked(run):
    group = b2.NeuronGroup(4, "x : 1")
    with pytest.raises(db.DendbalError, match="own_units=False"):
        db.build(run, source=group)
    assert_array_equal(db.build(run, source=group, own_units=False).state()["D"], run.D)


def test_training_does_not_prepare_twice(run, held):
    with pytest.raises(db.DendbalError, match="prepared again"):
        db.train("custom", "analytic", data=held, start=run, **SETTINGS)
    with pytest.raises(db.DendbalError, match="only one has been prepared"):
        db.held_out_images(db.configure("custom"), db.Dataset(DATA, test=held))


def completed(scheme, data, **settings):
    return db.data.stimuli.load_stimuli(db.configure("custom", scheme, **settings), data).config


def test_counts_that_happen_to_equal_inputs_are_still_counts():
    counts = np.random.default_rng(0).integers(3, size=(200, 3))
    config = completed("analytic", counts, prepare="unit")
    db.training_images(config, 200, counts)
    assert_array_equal(shown(counts, config), counts / 2)


def test_patterns_below_the_minimum_stay_apart_or_are_refused():
    data, lower = DATA + 20, np.array([[1.0] * 4, [2.0] * 4])
    config = completed("slow", data)
    assert_allclose(shown(lower, config), (lower - data.min(axis=0)) * config.preparations[db.INPUT].gain)
    with pytest.raises(db.DendbalError, match="below the minimum"):
        shown(lower, completed(db.SCHEMES["somatic"].variant("spiking", input=db.Poisson()), data))


@pytest.mark.parametrize(("rule", "learns"), [("F : 1", False), ("dF/dt = eta_F*x_i*z_j : 1", True)])
def test_large_images_get_a_notice_only_if_a_weight_learns_from_them(rule, learns, caplog):
    circuit = db.Circuit("one", [db.Projection(db.INPUT, db.Population("cells", 2), rule)], decode=None)
    assert_array_equal(shown([[100, 200]], db.configure(circuit)), [[100, 200]])
    assert ("presets expect" in caplog.text) == learns
