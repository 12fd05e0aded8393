import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.special import logit

import brian_dendbal as db
from brian_dendbal.data.stimuli import load_stimuli


@pytest.mark.parametrize("p", [0, 0.8, 1])
def test_bars_come_mirrored_with_probability_p(p):
    images = db.training_images(db.configure("bars", p=p), 20_000)
    mirrored = (images == images.transpose(0, 2, 1)).all(axis=(1, 2)).mean()
    single = (images.sum(axis=(1, 2)) == 8).mean()
    assert mirrored == pytest.approx(p + (1 - p) / 16, abs=0.01)
    assert single == pytest.approx((1 - p) / 16, abs=0.006)
    assert set(np.unique(images)) == {0, 1}


@given(st.integers(0, 2000), st.integers(1, 600))
def test_the_stream_does_not_depend_on_how_it_is_cut(first, count):
    stimuli = load_stimuli(db.configure("bars", seed=2))
    np.testing.assert_array_equal(stimuli.training(first, count), stimuli.training(0, first + count)[first:])


def test_scene_patches_are_halved_cropped_and_split_into_on_and_off(tmp_path):
    scene = np.random.default_rng(0).normal(0, 0.3, (32, 32))
    savemat(tmp_path / "IMAGES.mat", {"IMAGES": np.stack([scene, scene], axis=-1)})
    [patch] = db.training_images(db.configure("scenes"), 1, tmp_path / "IMAGES.mat")  # The only one there is.
    halved = (scene[::2, ::2] + scene[1::2, ::2] + scene[::2, 1::2] + scene[1::2, 1::2]) / 4
    np.testing.assert_allclose(logit(patch) / 16 + 0.15, np.stack([halved, -halved], -1)[4:12, 4:12], atol=1e-9)


def test_custom_test_patterns_are_held_out():
    patterns, config = np.random.default_rng(0).random((50, 3)), db.configure("custom", test_share=0.2)
    tested, shown = db.held_out_images(config, patterns), db.training_images(config, 2000, patterns)
    assert len(tested) == 10 and len(np.unique(shown, axis=0)) == 40
    assert len(np.unique(np.vstack([tested, shown]), axis=0)) == 50


def test_a_fully_faded_series_keeps_its_order():
    frames, config = (
        np.random.default_rng(0).random((20, 3)),
        db.configure("custom", presentation="5ms", fade="5ms", prepare="none"),
    )
    np.testing.assert_array_equal(db.training_images(config, 36, frames), np.vstack([frames[:18], frames[:18]]))
    np.testing.assert_array_equal(db.held_out_images(config, frames), frames[18:])
