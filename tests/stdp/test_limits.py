"""Protocols are refused before the work that is over a limit, and say which settings they do not read."""

import itertools

import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db
from brian_dendbal import stdp
from brian_dendbal.stdp.protocols.protocol import Timeline

LAGS = np.arange(-40, 41) * ms


@pytest.mark.parametrize(("repeats", "written"), [(100_000, 0), (3000, 1)])
def test_too_much_work_is_refused_before_all_spikes_are_written_out(repeats, written, monkeypatch):
    calls, write_out = [], Timeline.spikes
    monkeypatch.setattr(Timeline, "spikes", lambda *arguments: calls.append(1) or write_out(*arguments))
    with pytest.raises(db.DendbalError, match="over the limit"):
        stdp.simulate(stdp.pairing_grid(LAGS, LAGS, repeats=repeats, evolve=True, tau=50 * ms))
    assert len(calls) == written


def test_a_rule_that_is_too_long_to_multiply_out_is_stepped():
    """With an input spike alone, the sum over the steps is a geometric series."""
    rule = db.Rule("dF/dt = eta_F*(x_i + z_j + z_j**2 + x_i*z_j + z_j*u + z_j*feedback)**40 : 1")
    change = stdp.simulate(stdp.Protocol(input=0 * ms), rule, dt=1 * ms, eta_F=1e-3).change["F"]
    assert change == pytest.approx(1e-3 / (1 - np.exp(-40 / 10)))


def test_a_setting_that_no_probed_rule_reads_gets_a_notice(caplog):
    stdp.simulate(stdp.Protocol(input=0 * ms), eta_F=1e-4, eta_D=1e-4)
    assert [text.split(":")[0] for text in caplog.messages] == ["eta_D has no effect"]


def test_a_grid_or_an_endless_series_over_the_limit_is_refused():
    with pytest.raises(db.DendbalError, match="100,000,000 pairings"):
        stdp.pairing_grid(np.arange(10_000) * ms, np.arange(10_000) * ms)
    with pytest.raises(db.DendbalError, match="1,000,000 trials"):
        stdp.simulate(itertools.repeat(stdp.Protocol(input=0 * ms)))
