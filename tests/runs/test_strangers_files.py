"""A run file may come from anyone. It opens whole or is refused, and nothing in it runs."""

import contextlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brian_dendbal as db
from brian_dendbal.cli import main

RELEASE = Path(__file__).parent.parent / "release"
FILES = [RELEASE / name for name in ("0.1.0/partial-own.h5", "0.2.0/partial-circuit.h5", "0.2.0/partial-custom.h5")]
CODE = """exp("open('marker', 'w').close()")"""


@pytest.fixture(autouse=True)
def nothing_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not Path("marker").exists()


@contextlib.contextmanager
def edited(original):
    with h5py.File(shutil.copy(original, "run.h5"), "r+") as file:
        yield file


def places(value, path=()):
    """Each value within some JSON, with the keys that lead to it."""
    yield path, value
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places(item, (*path, key))


def stored_config(original):
    with h5py.File(original) as file:
        return json.loads(file.attrs["config"])


def write_with(original, path, value):
    owner = config = stored_config(original)
    for key in path[:-1]:
        owner = owner[key]
    owner[path[-1]] = value
    with edited(original) as file:
        file.attrs["config"] = json.dumps(config)


def use_or_refuse():
    with contextlib.suppress(db.DendbalError):
        run = db.load("run.h5")
        json.dumps(run.summary())
        assert run.F.shape == run.D.T.shape and run.W.shape == (len(run.F),) * 2
        return run


@pytest.mark.parametrize("original", FILES[:2], ids=["format 1", "format 2"])
def test_code_in_any_string_of_a_model_is_refused(original):
    strings = {"feedforward", "dendritic", "somatic", "equations", "threshold", "reset", "on_pre", "on_post", "rule"}
    found = [
        (path, text)
        for path, text in places(stored_config(original))
        if isinstance(text, str) and path[-1] in strings | {"connect"}
    ]
    assert len(found) >= 4
    for path, text in found:
        write_with(original, path, f"{text}\nspare = {CODE} : 1" if ":" in text else f"{text} + {CODE}")
        with pytest.raises(db.DendbalError, match="Cannot open"):
            db.load("run.h5")


@pytest.mark.parametrize("command", ["info run.h5", "plot run.h5 --out run.png", "resume run.h5"])
def test_each_command_refuses_code(command, capsys):
    write_with(FILES[0], ("scheme", "feedforward"), f"dF/dt = {CODE}/second : 1")
    assert main(command.split()) == 1 and "may hold only names" in capsys.readouterr().err


def as_virtual(file, name, other):
    layout = h5py.VirtualLayout((3,), float)
    layout[:] = h5py.VirtualSource(other, "secret", (3,))
    file.create_virtual_dataset(name, layout)


ARRAYS = {
    "external link": (lambda file, name, other: file.update({name: h5py.ExternalLink(other, "secret")}), "link"),
    "soft link": (lambda file, name, other: file.update({name: h5py.SoftLink("/tests/loss")}), "link"),
    "virtual": (as_virtual, "another file"),
    "raw file": (lambda file, name, other: file.create_dataset(name, (3,), float, external=other), "another file"),
    "huge": (lambda file, name, other: file.create_dataset(name, (10**6, 10**6), float, chunks=(9, 9)), "MB"),
    "huge and empty": (lambda file, name, other: file.create_dataset(name, (0, 10**12), float), "MB"),
    "text": (lambda file, name, other: file.create_dataset(name, data=["text"]), "plain numbers"),
}


@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.parametrize("name", ["state/T", "weights/extra", "config/99"])
def test_links_and_sizes_are_refused_before_anything_is_read(kind, name):
    with h5py.File("other.h5", "w") as other:
        other["secret"] = np.ones(3)
    write, reason = ARRAYS[kind]
    with edited(FILES[0]) as file:
        file.pop(name, None)
        write(file, name, "other.h5")
    with pytest.raises(db.DendbalError, match=reason):
        db.load("run.h5")


def test_a_file_that_lacks_part_of_its_state_is_not_resumed():
    with edited(FILES[0]) as file:
        del file["state/T"]
    before = Path("run.h5").read_bytes()
    with pytest.raises(db.DendbalError, match="state lacks T"):
        db.resume("run.h5", progress=False)
    assert Path("run.h5").read_bytes() == before


ODD_VALUES = [None, True, -1, 0, 0.5, 10**30, float("nan"), "", CODE, "a b", "*/ #error", [], [[]], [1, "a"], {}]
ODD_VALUES += [
    {"@": "Function"},
    {"@": "os.system"},
    {"@dataset": "/tests/loss"},
    {"value": CODE, "dimensions": [0] * 7},
]
ODD_ARRAYS = [
    np.zeros(()),
    np.zeros(0),
    np.full(3, np.nan),
    -np.ones((2, 2), int),
    np.ones((2, 2, 2, 2)),
    np.eye(3) > 0,
]


def with_an_odd_setting(original, data):
    path, _ = data.draw(st.sampled_from([*places(stored_config(original))][1:]))
    write_with(original, path, data.draw(st.sampled_from(ODD_VALUES)))
    if run := use_or_refuse():
        with contextlib.suppress(db.DendbalError):
            db.build(run, np.zeros((1, len(run.D))))


def with_an_odd_array(original, data):
    with edited(original) as file:
        names = []
        file.visit(names.append)
        name, array = data.draw(st.sampled_from([*names, *file.attrs])), data.draw(st.sampled_from(ODD_ARRAYS))
        owner = file if name in names else file.attrs
        del owner[name]
        if data.draw(st.booleans()):
            owner[name] = array
    use_or_refuse()


def cut_short(original, data):
    content = original.read_bytes()
    Path("run.h5").write_bytes(content[: data.draw(st.integers(0, len(content) - 1))])
    assert use_or_refuse() is None


@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("damage", [with_an_odd_setting, with_an_odd_array, cut_short])
def test_a_damaged_file_opens_whole_or_is_refused(damage, count):
    @settings(max_examples=count)
    @given(st.sampled_from(FILES), st.data())
    def check(original, data):
        damage(original, data)

    check()
