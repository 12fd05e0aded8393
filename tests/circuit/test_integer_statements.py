"""Statements on integer variables give what C++ gives, on every target."""

import math
import operator

import numpy as np
import pytest
from brian2 import ms

import brian_dendbal as db

STARTS = [1000, 49, -7, 0, 2**24 + 1]
OPERATIONS = {
    "n *= 1.5": lambda n: n * 1.5,
    "n += -0.5": lambda n: n - 0.5,
    "n -= half": lambda n: n - 0.5,
    "n /= 49": lambda n: n / 49,
    "n /= 2*half": operator.pos,
    "n //= 4": lambda n: n // 4,
    "n %= 3": lambda n: math.fmod(n, 3),
    "n **= 2*half": operator.pos,
    "n = n*half": lambda n: n / 2,
    "share = 1; share += half; n = share*n": lambda n: n * 1.5,
    "real = 0.5; real %= 0.3; real **= 2; n += 100.5*real": lambda n: n + 4.02,
}
NAMES = [f"n{number}" for number in range(len(OPERATIONS))]


def counting():
    """Neurons that fire once, and run each statement on a variable of its own, in their reset and in a rule."""
    equations = "\n".join(f"{name} : integer" for name in NAMES)
    statements = "\n".join(code.replace("n", name) for name, code in zip(NAMES, OPERATIONS, strict=True))
    cells = db.Population("cells", len(STARTS), neuron=db.Neuron(equations, "t_in_timesteps == 1", statements))
    of_rule = "\n".join(f"{name.replace('n', 'k')} : integer" for name in NAMES)
    rule = db.Rule(f"W : 1\n{of_rule}", on_post=statements.replace("n", "k"))
    initial = {name.replace("n", "k"): np.array(STARTS)[:, None] for name in NAMES}
    lateral = db.Projection(cells, cells, rule, name="lateral", initial=initial)
    circuit = db.Circuit(
        "counting", [lateral], decode=None, constants={"half": 0.5}, initial=dict.fromkeys(NAMES, STARTS)
    )
    return db.configure(circuit, dt=1 * ms)


def assert_truncated(state):
    for name, (code, operation) in zip(NAMES, OPERATIONS.items(), strict=True):
        wanted = [math.trunc(operation(start)) for start in STARTS]
        assert state[f"cells.{name}"].tolist() == wanted, code
        assert state[f"lateral.{name.replace('n', 'k')}"][:, 0].tolist() == wanted, code


def test_in_numpy():
    model = db.build(counting())
    model.network.run(3 * ms, namespace={})
    assert_truncated(model.state())


@pytest.mark.thorough
def test_in_cpp(standalone):
    model = db.build(counting())
    model.network.run(3 * ms, namespace={})
    standalone.build(directory=None)
    assert_truncated(model.state())
