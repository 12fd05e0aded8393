"""Each warning on a run that earns it, and none on a run that has learned."""

import re

import made_up
import numpy as np
import pytest
from sklearn.datasets import load_digits

import brian_dendbal as db
from brian_dendbal.cli import main

DIGITS = load_digits().images
UNPREPARED = dict(prepare="none", du=0.1, du_start=1, eta_T=1e-2, dt="0.5ms")
NOISE = np.random.default_rng(0).normal(size=(5000, 20, 20))


@pytest.mark.thorough
@pytest.mark.parametrize("task", ["bars", pytest.param("custom", marks=pytest.mark.slow)])
def test_the_mean_pattern_s_loss_is_that_of_the_fading_inputs(task):
    data = DIGITS if task == "custom" else None
    run = db.train(task, "analytic", data=data, images=1, test_images=40, progress=False, du=0.1)
    mean = db.training_images(run.config, 50_000, data).mean(axis=0).ravel()
    inputs = db.encode(run, db.held_out_images(run.config, data)).inputs()
    assert run.mean_pattern_loss == pytest.approx(np.mean((inputs - mean) ** 2), rel=0.01)


def test_a_run_that_has_learned_is_quiet(trained):
    assert trained.loss < 0.5 * trained.mean_pattern_loss and trained.warnings == ()


def test_neurons_that_hardly_fire_are_named_before_the_loss_that_they_cause(trained):
    poor = np.full_like(trained.loss_curve, trained.mean_pattern_loss)
    first, second = made_up.with_curves(trained, poor, rate=0.1).warnings
    assert first.startswith("The neurons fire at 0.1 Hz") and "fire too little" in second


def test_hebbian_fields_that_share_the_mean_input_are_no_fault(trained):
    """As on scenes, where somatic learning ends with cosines of 0.96 to 0.99 and a decoder of distinct fields."""

    def told(share, **shifted):
        state = trained.state | {name: trained.state[name] + x for name, x in shifted.items()}
        curve = np.full_like(trained.loss_curve, share * trained.mean_pattern_loss)
        return " ".join(made_up.with_curves(trained, curve, state=state).warnings)

    assert told(0.7, F=10) == ""
    assert "all alike" in told(0.7, F=10, D=10) and "all alike" in told(1.2, F=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "settings", "told"),
    [
        ("analytic", dict(images=20), "above that of always answering the mean.*too short"),
        ("analytic", dict(data=DIGITS / 255, scale=0.1, **UNPREPARED), "all alike.*noise is too strong"),
        ("analytic", dict(data=NOISE, scale=0.1), "that of always answering the mean.*share little"),
        ("analytic", dict(scale=0.02, eta_T=1e-7), "fire at .* Hz, and their target is 15 Hz.*eta_T"),
        ("somatic", dict(data=DIGITS / 16, scale=0.2, **UNPREPARED), "(risen|above that).*fire together.*dt=0.125ms"),
        ("analytic", dict(scale=0.02, schedule={"rate": {600_000: 0.15}}), "has risen from"),
        ("slow", dict(scale=0.002), "needs 400,000 images or more"),
        ("decay", dict(scale=0.002), "needs 300,000 images or more"),
    ],
)
def test_a_warning_names_the_cause_in_the_log_the_run_info_and_the_plot(
    scheme, settings, told, tmp_path, caplog, capsys
):
    task, path = "custom" if "data" in settings else "bars", tmp_path / "run.h5"
    run = db.train(task, scheme, out=path, progress=False, **settings)
    [warning] = [x for x in run.warnings if re.search(told, x)]
    assert warning in caplog.messages and db.load(path).warnings == run.warnings
    assert main(["info", str(path)]) == 0
    printed = capsys.readouterr().out
    assert warning in printed and f"of the mean pattern's {run.mean_pattern_loss:.4g}" in printed
    panels = db.plot(run, out=tmp_path / "run.png").axes
    assert "mean pattern" in panels[0].get_legend().texts[1].get_text()
    assert any("may not have learned" in text.get_text() for axes in panels for text in axes.texts)
