"""A run file may come from anyone. It opens whole or is refused, and nothing in it runs."""

import contextlib
import json
import os
import shutil
import signal
import sys
import tempfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from stored_runs import assert_holds_all_of

import brian_dendbal as db
from brian_dendbal.cli import main
from brian_dendbal.plots import finish
from brian_dendbal.runs.storage import confined
from brian_dendbal.support.files import write_csv

RELEASE = Path(__file__).parents[2] / "release"
FILES = [RELEASE / name for name in ("0.1.0/partial-own.h5", "0.2.0/partial-circuit.h5", "0.2.0/partial-custom.h5")]
SPARSE = [RELEASE / "0.3.0/partial-sparse.h5", RELEASE / "0.3.0/partial-inputs.h5"]
FILES += SPARSE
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
        assert run.sample.counts().sum() == len(run.sample.spike_steps)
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


def packed_twice(file, name, other):
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_chunk((3,))
    layout.set_deflate(1)
    layout.set_deflate(1)
    file.create_dataset(name, data=np.ones(3), dcpl=layout)


ARRAYS = {
    "packed twice": (packed_twice, "twice"),
    "lossy": (lambda file, name, other: file.create_dataset(name, data=np.ones(3), scaleoffset=2), "Only gzip"),
    "tiny chunks": (lambda file, name, other: file.create_dataset(name, (10**6,), float, chunks=(1,)), "chunks"),
    "huge chunk": (
        lambda file, name, other: file.create_dataset(name, (3,), float, chunks=(10**8,), maxshape=(None,)),
        "MB",
    ),
    "never written": (lambda file, name, other: file.create_dataset(name, (10**7,), float), "declares"),
    "no chunk written": (lambda file, name, other: file.create_dataset(name, (3,), float, chunks=(2,)), "declares"),
    "loop": (lambda file, name, other: file.update({name: file["/"]}), "not an array"),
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


PACKINGS = [
    dict(compression=compression, shuffle=shuffle, fletcher32=checksum)
    for compression in (None, "gzip", "lzf")
    for shuffle, checksum in ((False, False), (True, True))
]


def repack(file, name, values, **packing):
    """Replace an array by one in chunks, which keeps its attributes."""
    attributes = dict(file.pop(name).attrs)
    stored = file.create_dataset(name, data=values, **packing)
    stored.attrs.update(attributes)
    return stored


def arrays_in(file):
    names = []
    file.visit(names.append)
    return [name for name in names if isinstance(file[name], h5py.Dataset) and file[name].ndim and file[name].size]


@pytest.mark.parametrize("packing", PACKINGS, ids=str)
def test_a_file_that_another_program_has_packed_opens_whole(packing):
    with edited(SPARSE[1]) as file:
        for name in arrays_in(file):
            values = file[name][()]
            swapped = values.astype(values.dtype.newbyteorder())
            repack(file, name, swapped, chunks=tuple(side * 2 // 3 or 1 for side in values.shape), **packing)
        file.attrs["notes"] = ["of", "any", "kind"]
    assert_holds_all_of(SPARSE[1], db.load("run.h5"))


@pytest.mark.parametrize("packing", PACKINGS[1:], ids=str)
@pytest.mark.parametrize("length", [1, 999, 1001, 10**5])
def test_a_chunk_of_another_length_than_it_declares_is_refused(packing, length):
    with edited(FILES[0]) as file:
        donor = file.create_dataset("state/donor", data=np.ones(length), chunks=(length,), **packing)
        skipped, chunk = donor.id.read_direct_chunk((0,))
        del file["state/donor"]
        array = file.create_dataset("config/9", (1000,), float, chunks=(1000,), **packing)
        array.id.write_direct_chunk((0,), chunk, skipped)
    with pytest.raises(db.DendbalError, match="declares"):
        db.load("run.h5")


def test_a_text_that_declares_gigabytes_is_refused():
    content = FILES[0].read_bytes()
    with h5py.File(FILES[0]) as file:
        length = len(file.attrs["config"]).to_bytes(4, "little")
    heaps = [place.to_bytes(8, "little") for place in range(len(content)) if content.startswith(b"GCOL", place)]
    [heap] = [heap for heap in heaps if length + heap in content]  # A text's length, and where its heap is.
    Path("run.h5").write_bytes(content.replace(length + heap, b"\xff" * 4 + heap))
    with pytest.raises(db.DendbalError, match="damaged"):
        db.load("run.h5")


def crash():
    os.kill(os.getpid(), signal.SIGSEGV)


def spin():
    while True:
        pass


def take_a_gigabyte():
    confined.allow_memory(10**7)
    yield None, np.ones(10**9, np.uint8)


ONLY_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="Other systems do not limit a process's memory.")


@pytest.mark.parametrize("reader", [crash, spin, pytest.param(take_a_gigabyte, marks=ONLY_LINUX)])
def test_a_reader_that_fails_leaves_this_process_whole(reader):
    with pytest.raises(confined.ReaderFailed):
        confined.read_confined(reader, seconds=1)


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


EDGES = [-(2**63), -(2**62), -(2**31), -1, 0, 1, 2**31 - 1, 2**32, 2**62, 2**63 - 1]


def with_odd_indices(original, data):
    """Python's whole numbers, which cannot overflow, say whether the indices are sound."""
    with edited(SPARSE[FILES.index(original) % 2]) as file:
        number = data.draw(st.sampled_from(sorted(file["wiring"])))
        indices = file["wiring"][number][()].tolist()
        odd = data.draw(st.lists(st.sampled_from(EDGES) | st.integers(0, 300), min_size=1, max_size=3))
        first = data.draw(st.sampled_from([0, len(indices) - len(odd)]))
        indices[first : first + len(odd)] = odd
        file["wiring"][number][:] = indices
        users = [file[name].attrs for name in arrays_in(file) if file[name].attrs.get("wiring") == int(number)]
        size = min(each["dense_shape"].prod() for each in users)
    is_sound = indices == sorted(set(indices)) and min(indices) >= 0 and max(indices) < size
    assert (use_or_refuse() is not None) == is_sound


def with_odd_values(original, data):
    """An array keeps its shape, and gets another type or an extreme value."""
    with edited(original) as file:
        name = data.draw(st.sampled_from(arrays_in(file)))
        values = file[name][()].astype(data.draw(st.sampled_from(["i1", "u1", ">i4", "i8", "u8", "f2", "f8", "?"])))
        values.flat[data.draw(st.sampled_from([0, -1]))] = np.array(data.draw(st.sampled_from(EDGES))).astype(
            values.dtype
        )
        repack(file, name, values)
    if run := use_or_refuse():
        with contextlib.suppress(db.DendbalError):
            assert len(run.sample.reconstructions()) == len(run.sample.images)


def with_an_odd_chunk(original, data):
    with edited(original) as file:
        name = data.draw(st.sampled_from(arrays_in(file)))
        values = file[name][()]
        stored = repack(file, name, values, chunks=values.shape, compression="gzip")
        length = data.draw(st.sampled_from([0, 1, values.nbytes - 1, values.nbytes + 1, 10**6]))
        stored.id.write_direct_chunk((0,) * values.ndim, zlib.compress((values.tobytes() + bytes(length))[:length]))
    assert (use_or_refuse() is not None) == (length == values.nbytes)


def with_changed_bytes(original, data):
    """Most of a small file is HDF5's own lengths, addresses and types."""
    content = bytearray(original.read_bytes())
    for _ in range(data.draw(st.integers(1, 4))):
        place = data.draw(st.integers(0, len(content) - 1))
        content[place] = data.draw(st.sampled_from([0, 1, 127, 255, content[place] ^ 8]))
    Path("run.h5").write_bytes(content)
    use_or_refuse()


def cut_short(original, data):
    content = original.read_bytes()
    Path("run.h5").write_bytes(content[: data.draw(st.integers(0, len(content) - 1))])
    assert use_or_refuse() is None


DAMAGES = [with_an_odd_setting, with_an_odd_array, with_odd_indices, with_odd_values, with_an_odd_chunk]
DAMAGES += [with_changed_bytes, cut_short]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Extreme values overflow.
@pytest.mark.parametrize(
    "count", [25, pytest.param(60, marks=pytest.mark.thorough), pytest.param(3000, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_opens_whole_or_is_refused(damage, count):
    @settings(max_examples=count)
    @given(st.sampled_from(FILES), st.data())
    def check(original, data):
        damage(original, data)

    check()


def test_indices_whose_differences_overflow_are_refused():
    with edited(SPARSE[0]) as file:
        file["wiring/0"][-3:] = [2**63 - 1, -(2**63) + 10, -10]
    with pytest.raises(db.DendbalError, match="must rise"):
        db.load("run.h5")


# Each writer takes a run and a folder, and has the names of the files that it writes there.
WRITERS = {
    "save": (lambda run, folder: db.save(run, folder / "run.h5", overwrite=True), ["run.h5"]),
    "resume": (lambda run, folder: db.resume(folder / "run.h5", progress=False), ["run.h5"]),
    "plot": (lambda run, folder: finish(Figure(figsize=(1, 1)), folder / "run.png"), ["run.png"]),
    "table": (lambda run, folder: write_csv(folder / "run.csv", [{"loss": run.loss}]), ["run.csv"]),
    "export": (lambda run, folder: db.export(run, folder, overwrite=True), ["model.py", "arrays.npz"]),
}
PLANTS = {
    "link": lambda path, mine: path.symlink_to(mine / "thesis"),
    "link to nothing": lambda path, mine: path.symlink_to(mine / "new" / "file"),
    "link to a new file": lambda path, mine: path.symlink_to(mine / "file"),
    "link to a folder": lambda path, mine: path.symlink_to(mine),
    "link to itself": lambda path, mine: path.symlink_to(path),
    "hard link": lambda path, mine: path.hardlink_to(mine / "thesis"),
    "pipe": lambda path, mine: os.mkfifo(path),
    "folder": lambda path, mine: path.mkdir(),
}


@contextlib.contextmanager
def strangers_folder():
    """A folder with a stopped run, and one of the user's own, which must stay as it is."""
    theirs, mine = (Path(tempfile.mkdtemp(dir=".")).absolute() for _ in range(2))
    shutil.copy(RELEASE / "0.1.0/partial-windowed.h5", theirs / "run.h5")
    (mine / "thesis").write_text("my own words")
    mode = (mine / "thesis").stat().st_mode
    yield theirs, mine
    assert [(path.name, path.read_text(), path.stat().st_mode) for path in mine.iterdir()] == [
        ("thesis", "my own words", mode)
    ]


@pytest.mark.parametrize("writer", WRITERS)
def test_whatever_lies_beside_an_output_only_the_output_is_written(writer):
    write, names = WRITERS[writer]
    run, beside = db.load(FILES[0]), [f".{name}.{ending}" for name in names for ending in ("tmp", "lock")]

    @settings(max_examples=12)
    @given(st.dictionaries(st.sampled_from(beside), st.sampled_from(sorted(PLANTS)), min_size=1))
    def check(planted):
        with strangers_folder() as (theirs, mine):
            for name, kind in planted.items():
                PLANTS[kind](theirs / name, mine)
            with contextlib.suppress(db.DendbalError):
                write(run, theirs)
                assert all((theirs / name).is_file() and not (theirs / name).is_symlink() for name in names)

    check()


@pytest.mark.parametrize("kind", [kind for kind in PLANTS if kind.startswith("link")])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("sweep bars --out", "summary.csv"),
        ("sweep bars --out", "summary.png"),
        ("sweep bars --out", ".summary.csv.lock"),
        ("demo --out", "demo.csv"),
        ("demo --out", "demo.png"),
    ],
)
def test_a_link_at_a_name_that_the_package_chooses_is_refused(command, name, kind, capsys):
    with strangers_folder() as (theirs, mine):
        PLANTS[kind](theirs / name, mine)
        assert main([*command.split(), str(theirs)]) == 1 and f"{name} is a link" in capsys.readouterr().err
