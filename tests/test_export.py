import numpy as np
import pytest
import quantities as pq
from elephant.statistics import mean_firing_rate, time_histogram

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
