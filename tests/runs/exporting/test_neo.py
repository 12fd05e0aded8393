import made_up
import numpy as np
import pytest
import quantities as pq
from elephant.statistics import mean_firing_rate, time_histogram
from neo.utils import cut_segment_by_epoch

import brian_dendbal as db


def test_elephant_reads_the_exported_spikes_and_traces(trained):
    response = db.encode(trained, db.held_out_images(trained.config)[:20])
    [segment] = db.to_neo(response).segments
    rates = [float(mean_firing_rate(train).rescale("Hz")) for train in segment.spiketrains]
    np.testing.assert_allclose(rates, response.counts().sum(axis=0) / 2)
    per_image = time_histogram(list(segment.spiketrains), bin_size=100 * pq.ms).magnitude.ravel()
    np.testing.assert_array_equal(per_image, response.counts().sum(axis=1))
    z, x, x_hat = segment.analogsignals
    assert z.shape == (2000, 16) and float(z.t_stop.rescale("s")) == pytest.approx(2)
    assert ((x.magnitude - x_hat.magnitude) ** 2).mean() == pytest.approx(response.loss)
    assert len(segment.epochs[0]) == 20


@pytest.mark.parametrize(("images", "neurons"), [(1, 1), (1, 3), (2, 1), (13, 2)])
@pytest.mark.parametrize("spikes", [0, 1])
@pytest.mark.parametrize("dt", ["1ms", "0.3ms", "100ms"])
def test_neo_cuts_even_the_smallest_export_into_its_images(images, neurons, spikes, dt):
    config = db.configure("bars", neurons=neurons, dt=dt, rate="1Hz")
    steps = config.parameters.presentation_steps
    fired = np.arange(images * spikes) * steps + steps // 2
    response = made_up.encoding(config, np.ones((images, 4)), fired, 0 * fired, np.ones((4, neurons)))
    [segment] = db.to_neo(response).segments
    assert segment.epochs[0].durations.shape == (images,)
    pieces = cut_segment_by_epoch(segment, segment.epochs[0])
    shapes = [[signal.shape for signal in piece.analogsignals] for piece in pieces]
    assert shapes == [[(steps, neurons), (steps, 4), (steps, 4)]] * images
    if steps > 1:  # Neo counts a spike on an edge on both sides.
        assert [[len(train) for train in piece.spiketrains] for piece in pieces] == response.counts().tolist()
