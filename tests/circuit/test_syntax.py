"""The language of a model's strings: what it refuses, and that nothing outside it is ever evaluated."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brian_dendbal as db

MARK = "open('marker', 'w')"
UNQUOTED = f"eval({'+'.join(f'chr({ord(letter)})' for letter in MARK)})"
PYTHON = [
    f'exp("{MARK}")',
    MARK,
    UNQUOTED,
    "u.real",
    "(lambda: 1)()",
    "[1][0]",
    "(1 if u else 0)",
    "(a := 1)",
    "__import__(u)",
    "exp(*u)",
    "exp(x=u)",
    "\uff45xp(u)",
    "1j",
]


def somatic(**parts):
    return db.SCHEMES["somatic"].variant("probe", **parts)


def wired(connect):
    cells = db.Population("cells")
    return db.Circuit("probe", [db.Projection(db.INPUT, cells, "F : 1", connect=connect)], decode=cells)


PLACES = {
    "derivative": lambda code: somatic(feedforward=f"dF/dt = eta_F*{code} : 1"),
    "unused subexpression": lambda code: somatic(feedforward=f"F : 1\nspare = {code} : 1"),
    "unit": lambda code: somatic(feedforward=f"F : 1\nspare : {code}"),
    "on_post": lambda code: somatic(feedforward=db.Rule("F : 1", on_post=f"F += {code}")),
    "on_pre": lambda code: somatic(somatic=db.Rule("W : 1", on_pre=f"W += {code}")),
    "neuron": lambda code: somatic(neuron=db.Neuron(f"a = {code} : 1")),
    "threshold": lambda code: somatic(neuron=db.Neuron(threshold=f"u > {code}")),
    "reset": lambda code: somatic(neuron=db.Neuron("a : 1", reset=f"a = {code}")),
    "dendrite": lambda code: db.SCHEMES["simultaneous"].variant("probe", dendrite=db.Dendrite(f"output = {code} : 1")),
    "connect": lambda code: wired(f"i > {code}"),
}


def build(scheme):
    return db.build(db.configure("bars", scheme, size=2, neurons=2), np.eye(4), form="windowed")


@pytest.mark.parametrize("place", PLACES)
def test_python_is_refused_in_every_place_and_does_not_run(place, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in PYTHON:
        with pytest.raises(db.DendbalError):
            build(PLACES[place](code))
    assert not list(tmp_path.iterdir())


PIECES = [
    *"()[],.:;=+-*/%#'\"\\\n ",
    "**",
    "u",
    "F",
    "t",
    "1",
    "9",
    "exp",
    "log",
    "int",
    "and",
    "lambda",
    "eval",
    "chr",
]
PIECES += [
    "exec",
    "open",
    "_",
    "__class__",
    "Symbol",
    "sympify",
    MARK,
    f'"{MARK}"',
    UNQUOTED,
    " : 1",
    "1e999",
    "rand()",
]
TEXTS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=7).map("".join)


def is_built_or_refused(place, code):
    with contextlib.suppress(db.DendbalError):
        build(PLACES[place](code))
    assert not Path("marker").exists()


@pytest.mark.parametrize("count", [300, pytest.param(20_000, marks=pytest.mark.slow)])
def test_any_text_is_built_or_refused_and_none_runs(count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings(max_examples=count)(given(st.sampled_from([*PLACES]), TEXTS)(is_built_or_refused))()


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["a0 = u : 1", *(f"a{k + 1} = a{k}*(1 - a{k}) : 1" for k in range(20))], "limit of 1,000 names"),
        (["a = 9**9**9 : 1"], "too large a power"),
        (["a = exp(10**9*log(3)) : 1"], "too large a power"),
        ([f"a = {'tanh(' * 13}u{')' * 13} : 1"], "limit of 12 calls"),
        ([f"a = {' + '.join(['u'] * 200)} : 1"], "100 operations deep"),
        (["a = b : 1", "b = a : 1"], "cycle"),
        ([f"a{k} : 1" for k in range(200)], "limit is 200"),
    ],
)
def test_strings_that_would_take_too_long_are_refused(lines, reason):
    with pytest.raises(db.DendbalError, match=reason):
        build(somatic(feedforward="\n".join(["F : 1", *lines])))


def test_a_scheme_with_too_many_terms_is_refused_when_it_is_configured():
    chain = ["dF/dt = F_min*a20/ms : 1", "a0 = u : 1", *(f"a{k + 1} = a{k}*(1 - a{k}) : 1" for k in range(20))]
    scheme = somatic(feedforward="\n".join(chain))
    with pytest.raises(db.DendbalError, match="feedforward rule.*limit of 1,000 names"):
        db.configure("bars", scheme)


def test_comments_may_hold_any_text():
    rule = f"""dF/dt = eta_F*z_j*(x_i - F*z_j) : 1  # Oja's rule: \u0394F, "{MARK}" """
    assert "Oja" not in repr(build(somatic(feedforward=rule)))
