"""Brian2CUDA generates and compiles the objects of `build`. That needs its compiler, and no GPU."""

import os
import shutil

import brian2 as b2
import pytest

import brian_dendbal as db

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("nvcc"), reason="It needs CUDA's nvcc.")]


@pytest.mark.parametrize("form", ["stepwise", "windowed"])
def test_the_papers_network_compiles(form, tmp_path):
    pytest.importorskip("brian2cuda")
    backend = b2.prefs.devices.cuda_standalone.cuda_backend
    backend.detect_gpus, backend.gpu_id, backend.compute_capability = False, 0, 7.5
    b2.prefs.devices.cpp_standalone.extra_make_args_unix = [f"-j{os.cpu_count()}"]
    b2.set_device("cuda_standalone", build_on_run=False)
    try:
        config = db.configure("bars", "simultaneous", size=2)
        model = db.build(config, db.training_images(config, 2), form=form)
        model.network.add(b2.SpikeMonitor(model.neurons))
        model.network.run(200 * b2.ms, namespace={})
        b2.device.build(directory=str(tmp_path), run=False)
    finally:
        b2.device.reinit()
        b2.set_device("runtime")
    assert (tmp_path / "main").exists()
