"""What the compiled child refuses, and how its end is reported."""

import signal

import brian2 as b2
import numpy as np
import pytest
import small
from small import Simulator

import brian_dendbal as db


@pytest.mark.parametrize(
    ("name", "values", "dtype"),
    [
        ("control.du", True, np.bool_),
        ("control.du", [1.0, 2.0], np.float64),
        ("inputs.squared_error", np.zeros(small.INPUTS - 1), np.float64),
        ("win_images.values", np.zeros(small.INPUTS + 1), np.float64),
    ],
)
def test_values_of_the_wrong_size_are_refused(name, values, dtype):
    with Simulator(small.setup("somatic", "stepwise")[0]) as simulator:
        simulator._set(name, values, dtype)
        with pytest.raises(db.DendbalError, match=f"wrong size or type for {name}"):
            simulator.state()


def test_a_crash_is_not_taken_for_lack_of_memory():
    with Simulator(small.setup("somatic", "stepwise")[0]) as simulator:
        simulator._child.send_signal(signal.SIGSEGV)
        with pytest.raises(db.DendbalError, match="crashed.*Segmentation fault") as caught:
            simulator.state()
    assert "memory" not in str(caught.value)


@pytest.mark.thorough
def test_a_function_may_print_and_its_failure_is_named(capfd):
    code = """double act(double mode) {
        if (mode == 1) throw std::bad_alloc();
        if (mode == 2) throw std::runtime_error("my own fault");
        printf("12\\n");
        return 0;
    }"""
    act = b2.implementation("cpp", code)(b2.check_units(mode=1, result=1)(lambda mode: 0))

    def train(mode):
        rule = "dF/dt = eta_F*z_j*(x_i - F + act(mode)) : 1"
        scheme = db.SCHEMES["somatic"].variant("acting", feedforward=rule, constants={"act": act, "mode": mode})
        return db.train("bars", scheme, size=2, images=2, test_images=1, progress=False)

    assert train(0).status == "complete"
    assert "12\n" in capfd.readouterr().err
    for mode, cause in ((1, "ran out of memory"), (2, "exception: my own fault")):
        with pytest.raises(db.DendbalError, match=cause):
            train(mode)
