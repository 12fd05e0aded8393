"""A notice has a name, shows once, and can be suppressed as Brian2's are."""

import logging
import pickle

import brian2 as b2
import numpy as np
import pytest

import brian_dendbal as db


def build_with(**settings):
    db.build(db.configure("bars", "somatic", size=2, **settings), np.eye(4))


def test_each_notice_shows_once_under_its_name(caplog):
    for settings in (dict(eta_I=1e-4), dict(eta_I=1e-4), dict(prune_every=5)):
        build_with(**settings)
    assert [record.name for record in caplog.records] == ["brian_dendbal.no_effect"] * 2


@pytest.mark.parametrize(
    "suppress",
    [
        lambda: b2.BrianLogger.suppress_name("no_effect"),
        lambda: b2.BrianLogger.suppress_hierarchy("brian_dendbal"),
        lambda: logging.getLogger("brian_dendbal.no_effect").setLevel(logging.ERROR),
    ],
)
def test_a_notice_can_be_suppressed(suppress, caplog, monkeypatch):
    monkeypatch.setattr(b2.BrianLogger.console_handler, "filters", [])
    caplog.set_level(logging.WARNING, "brian_dendbal.no_effect")  # This restores the level afterwards.
    suppress()
    build_with(eta_I=1e-4)
    assert caplog.records == []


def test_a_run_s_warnings_are_strings_with_a_kind():
    run = db.train("bars", images=20, progress=False)
    [warning] = [each for each in pickle.loads(pickle.dumps(run.warnings)) if each.kind == "loss"]
    assert isinstance(warning, str) and "mean pattern" in warning
