"""The generated code with other compilers, and on another kind of CPU.

These need Debian's clang, libc++-dev, libc++abi-dev, g++-aarch64-linux-gnu and qemu-user.
"""

import shlex
import shutil
import subprocess

import numpy as np
import pytest
import small
from brian2 import ms

import brian_dendbal as db
from brian_dendbal.standalone.cache import find_compiler

pytestmark = pytest.mark.slow

# A cross-compiler whose program is a script that starts the real one under qemu.
FOR_QEMU = """#!/bin/sh
case " $* " in
*" -o main "*)
    aarch64-linux-gnu-g++ "$@" -static && mv main main.aarch64 || exit
    printf '#!/bin/sh\\nexec qemu-aarch64 ./main.aarch64 "$@"\\n' > main && chmod +x main;;
*) exec aarch64-linux-gnu-g++ "$@";;
esac
"""


@pytest.fixture(scope="module", params=["clang", "clang with libc++", "aarch64"])
def compiler(request, tmp_path_factory):
    """The value for CXX, and a macro by which that platform is known."""
    needed = ["aarch64-linux-gnu-g++", "qemu-aarch64"] if request.param == "aarch64" else ["clang++"]
    if not all(map(shutil.which, needed)):
        pytest.skip(f"needs {' and '.join(needed)}")
    if request.param == "clang":
        return "clang++", "__clang__"
    if request.param == "clang with libc++":
        if subprocess.run(["clang++", "-stdlib=libc++", "-E", "-x", "c++", "-"], input=b"#include <vector>").returncode:
            pytest.skip("needs libc++")
        return "clang++ -stdlib=libc++", "__clang__"
    wrapper = tmp_path_factory.mktemp("cross") / "for_qemu"
    wrapper.write_text(FOR_QEMU)
    wrapper.chmod(0o755)
    return shlex.quote(str(wrapper)), "__aarch64__"


@pytest.fixture
def use_it(compiler, monkeypatch):
    def use():
        monkeypatch.setenv("CXX", compiler[0])
        assert compiler[1] in find_compiler()[2]

    return use


@pytest.mark.parametrize(
    ("scheme", "form"), [("simultaneous", "windowed"), ("simultaneous", "stepwise"), ("somatic", "windowed")]
)
def test_the_weights_are_those_of_the_numpy_version(scheme, form, use_it):
    use_it()
    plan, start, eta = small.setup(scheme, form)
    state, spikes, _ = small.run_compiled(plan, start, 20)
    held = {"hold": 40} if form == "windowed" else {}
    assert small.difference(state, small.expected(scheme, start, spikes, eta, **held)[0], start) < 1e-9


def test_a_network_learns_the_bars_and_resumes_exactly(use_it, tmp_path):
    use_it()
    settings = dict(size=4, p=0, eta_du=0, du=0.2, test_images=200, test_every=4000, progress=False)
    whole = db.train("bars", "analytic", images=8000, **settings)
    db.train("bars", "analytic", images=4000, out=tmp_path / "run.h5", **settings)
    resumed = db.resume(tmp_path / "run.h5", more_images=4000, progress=False)
    assert whole.loss < 0.6 * whole.mean_pattern_loss and whole.rate_curve[-1] == pytest.approx(15, rel=0.2)
    np.testing.assert_array_equal(resumed.D, whole.D)


def test_local_wiring_on_two_threads_and_a_recording_equal_those_of_the_default_compiler(use_it, monkeypatch):
    def results():
        settings = dict(size=6, neurons=36, radius=1, images=30, test_images=2, start_spread=0.3, du=0, progress=False)
        run = db.train("bars", "decay", F_from=0, **settings)
        recording = db.record(run, db.held_out_images(run.config), ["neurons.u"])
        assert recording.counts().sum() > 0
        return run.state["W_dendritic"], recording["neurons.u"]

    monkeypatch.setenv("DENDBAL_THREADS", "2")
    wanted = results()
    use_it()
    for ours, theirs in zip(results(), wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_smooth_and_coupled_dendrites_with_noise_equal_those_of_the_default_compiler(use_it):
    smooth = "output = tanh(u) + arctan(u) + log(1 + exp(u)) - log1p(cosh(u)) + 0.1*(sinh(u) - expm1(u)) : 1"
    dendrite = db.Dendrite(smooth, coupling=np.eye(4, k=1) + np.eye(4, k=-1))
    neuron = db.Neuron("dv/dt = (u - v)/(2*ms) + 0.1*xi*ms**-0.5 : 1", "v + du*logit(rand()) > T", refractory=2 * ms)
    scheme = db.SCHEMES["simultaneous"].variant("smooth", dendrite=dendrite, neuron=neuron)

    def weights():
        run = db.train("bars", scheme, size=2, neurons=21, images=20, test_images=2, start_spread=0.3, progress=False)
        assert run.rate_curve[-1] > 0
        return run.state["W_dendritic"]

    wanted = weights()
    use_it()
    np.testing.assert_allclose(weights(), wanted, atol=1e-8)
