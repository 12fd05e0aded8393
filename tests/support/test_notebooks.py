"""What a scheme, a run and a fit show in a notebook."""

from pathlib import Path

import brian_dendbal as db


def test_a_scheme_shows_its_rules_and_its_wiring_and_keeps_a_name_as_text():
    shown = db.SCHEMES["decay"].variant("<b>mine")._repr_html_()
    assert "dW/dt" in shown and "F_min = 0.002" in shown and "<svg" in shown and "&lt;b&gt;mine" in shown
    assert "F = D^T" in db.SCHEMES["analytic"]._repr_html_()


def test_a_run_shows_its_loss_and_its_warnings():
    run = db.load(Path(__file__).parents[1] / "release/0.2.0/finished-circuit.h5")
    shown = run._repr_html_()
    assert f"{run.loss:.3g}. It was" in shown and shown.count("<li>") == len(run.warnings)


def test_a_fit_shows_each_condition():
    shown = db.stdp.fit("hayama2013", "pair")._repr_html_()
    assert "+63 +- 21" in shown and "later and inhibited" in shown and "Hayama" in shown
