"""Every form of the same patterns gives the same array, and bad ones give a message."""

import contextlib
import gzip

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import brian_dendbal as db
from brian_dendbal.support.errors import DendbalError

X = np.array([[0.5, 0.25, 0.125], [0.1, 0, 1], [0.9, 0.45, 0.2]])
CSV = "0.5,0.25,0.125\n0.1,0,1\n0.9,0.45,0.2\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")
quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)


def read_patterns(data, variable=None, **options):
    return db.read(data, variable=variable, **options).patterns


def read_text(folder, text, **options):
    (folder / "x.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_patterns(folder / "x.csv", **options)


def labelled(*labels):
    return "".join(f"{label},{row}\n" for label, row in zip(labels, CSV.split(), strict=True))


@pytest.mark.parametrize("ending", ["npy", "npz", "v5.mat", "v73.MAT"])
@pytest.mark.parametrize("shape", [(5, 3), (5, 4, 4)])
def test_binary_forms(tmp_path, ending, shape):
    x, path = np.random.default_rng(0).random(shape), tmp_path / f"é 'x'.{ending}"
    if ending == "npy":
        np.save(path, np.asfortranarray(x).astype(">f8"))
    elif ending == "npz":
        np.savez_compressed(path, x=x, labels=np.arange(5), note="text")
    elif ending == "v5.mat":
        scipy.io.savemat(path, {"x": x, "rate": 3, "note": "text"})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("x", data=x.T).attrs["MATLAB_class"] = np.bytes_("double")
            file.create_dataset("note", data=np.ones((4, 2), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
    assert_array_equal(read_patterns(path), x)
    whole = path.read_bytes()
    for length in (0, 5, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(DendbalError, match="again|Save"):
            read_patterns(path)


def test_variables(tmp_path):
    np.savez(path := tmp_path / "x.npz", first=X, second=X / 2)
    assert_array_equal(read_patterns(path, "second"), X / 2)
    with pytest.raises(DendbalError, match="variable=first .*\n.*variable=second "):
        read_patterns(path)
    with pytest.raises(DendbalError, match="Did you mean 'second'"):
        read_patterns(path, "secnd")


def test_no_pickle(tmp_path):
    np.save(tmp_path / "x.npy", X.astype(object))
    with pytest.raises(DendbalError, match="Python objects"):
        read_patterns(tmp_path / "x.npy")


def test_axes():
    x = np.random.default_rng(0).random((5, 4, 4))
    assert_array_equal(read_patterns(np.moveaxis(x, 0, 2)), x)
    assert_array_equal(read_patterns(x[..., None]), x)
    assert_array_equal(read_patterns(np.moveaxis(x, 0, 1), axis=1), x)
    assert_array_equal(read_patterns(X.T, axis=-1), X)
    assert_array_equal(read_patterns(x.reshape(5, 16).T, shape="4x4"), x)
    colour = np.random.default_rng(0).random((6, 5, 7, 3))
    for form in (colour, colour.transpose(0, 3, 1, 2), np.moveaxis(colour, 0, 3), np.insert(colour, 3, 1, axis=3)):
        assert_array_equal(read_patterns(form), colour)
    with pytest.raises(DendbalError, match="no axis 2"):
        read_patterns(X, axis=2)


@pytest.mark.parametrize(
    "data, message",
    [
        (np.ones((4, 4, 4)), "--set axis="),
        (np.ones((3, 4, 5)), "--set axis="),
        (np.ones((5, 4, 4, 2)), "grey"),
        (np.ones((40, 50, 3)), "one colour picture"),
        (np.ones((9, 9, 3)), "one colour picture"),
        (np.ones(4), "two or more"),
        (np.ones((4, 0)), "two or more"),
        (np.where(X == 1, np.nan, X), "1 NaN.*pattern 1"),
        (X * 1j, "real numbers"),
        (np.ma.masked_equal(X, 0), "masked"),
        ([[1, 2], [3]], "equal length"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "too large"),
        ("no such file.npy", "does not exist"),
    ],
)
def test_refused(data, message):
    with pytest.raises(DendbalError, match=message):
        read_patterns(data)


@pytest.mark.parametrize("ending", ["npy", "npz", "mat", "h5", "csv", "memory", "frame"])
def test_a_matrix_of_cells_by_time_is_refused_until_its_axis_is_given(tmp_path, ending):
    cells, source = np.random.default_rng(0).random((8, 50)), tmp_path / f"x.{ending}"
    writers = dict(npy=np.save, npz=np.savez, csv=np.savetxt, mat=lambda path, x: scipy.io.savemat(path, {"x": x}))
    if ending == "h5":
        with h5py.File(source, "w") as file:
            file["x"] = cells
    elif ending in writers:
        writers[ending](source, cells)
    else:
        source = cells if ending == "memory" else pandas.DataFrame(cells)
    with pytest.raises(DendbalError, match=r"axis=1  \(50 patterns of 8.*\n.*axis=0  \(8 patterns of 50"):
        db.read(source)
    assert_array_equal(read_patterns(source, axis=1), cells.T)
    assert_array_equal(read_patterns(source, axis=0), cells)


@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
def test_a_vector_of_times_says_which_axis_is_time(tmp_path, shape):
    values = np.random.default_rng(0).random(shape)
    for saved in (values, values.T):
        scipy.io.savemat(tmp_path / "x.mat", {"dff": saved, "time": np.arange(shape[0]) / 30})
        assert_array_equal(read_patterns(tmp_path / "x.mat"), values)


def test_names_or_labels_say_which_axis_is_which(tmp_path):
    values, names = np.random.default_rng(0).random((8, 50)), [f"gene{n}" for n in range(50)]
    for source in (
        pandas.DataFrame(values, columns=names),
        db.Dataset(values, names=names),
        db.Dataset(values, range(8)),
    ):
        assert_array_equal(read_patterns(source), values)
    pandas.DataFrame(values, index=[*"abcdefgh"]).add_prefix("t").to_csv(tmp_path / "x.csv")
    with pytest.raises(DendbalError, match="axis=1"):
        db.read(tmp_path / "x.csv")
    assert db.read(tmp_path / "x.csv", axis=1).names == (*"abcdefgh",)


@pytest.mark.parametrize("columns", ["B,c", "2:4", [2, -1], slice(2, None), "b+3"])
def test_a_choice_of_columns(tmp_path, columns):
    assert_array_equal(read_text(tmp_path, "name,a,b,c\n" + labelled(*"xyz"), columns=columns), X[:, 1:])


@pytest.mark.parametrize("columns, message", [("cc", "Did you mean 'c'"), ("1:9", "0 to 2"), ("0", "both a heading")])
def test_columns_that_are_not_there(tmp_path, columns, message):
    with pytest.raises(DendbalError, match=message):
        read_text(tmp_path, "c,0,b\n" + CSV, columns=columns, header=True)


@pytest.mark.parametrize(
    "text",
    [
        *[("größe,b,c\n" + CSV).encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")],
        CSV.encode("utf-8-sig"),
        GERMAN,
        GERMAN.replace(";", " "),
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        "Results, May;;\nRun;3;\n;;\na;b;c\n" + GERMAN,
        "# a b c\n" + CSV.replace(",", "   "),
        CSV.replace("\n", ",\r\n,,,\r\n"),
        CSV.replace("\n", "\r"),
        '"0,5","0,25","0,125"\n"0,1",0,1\n"0,9","0,45","0,2"',
        ",0,1,2\n" + labelled(0, 1, 2),
        ",0,1,2\n" + labelled(*"abc"),
        "a,b,c\n" + labelled(1, 2, 3),
        "label,a,b,c\n" + labelled(7, 2, 7),
        *(f"{name},a,b,c\n" + labelled(0.5, 0.6, 0.7) for name in ("t", "Time (s)", "time_ms", "Time [µs]", "frame")),
        "time,a,b,c\ns,mV,mV,mV\n" + labelled(0.5, 0.6, 0.7),
        "Category,a,b,c\n" + labelled(7, 2, 7),
        "Cell 0\tCell 1\tCell 2\n" + CSV.replace(",", "\t"),
        "a,b,c,note\n" + CSV.replace("1\n", "1,moved\n"),
        "# label,a,b,c\n" + labelled(7, 2, 7),
        " , C0, C1, C2\nTime(s)/Cell Status, accepted, accepted, undecided\n" + labelled(0.5, 0.6, 0.7),
        "t,time_1,times_seen\n" + CSV,
        gzip.compress(CSV.encode("utf-16"), mtime=0),
        "time,100,200,400\n" + labelled(0, 0.1, 0.2),
        labelled(*"abc") + "Total,1.5,0.7,1.325",
    ],
)
def test_text_forms(tmp_path, text):
    assert_array_equal(read_text(tmp_path, text), X)


@pytest.mark.parametrize(
    "text, message",
    [
        ("0,1,2\n" + CSV, "--set header=true"),
        ("100,200,400\n" + CSV, "--set header=true"),
        ("101,57,230\n" + CSV, "--set header=true"),
        (CSV + "0.1,0.2", "line 4 has 2.*ragged"),
        ("0.1,0.2\n" + CSV, "line 1 has 2.*ragged"),
        ("NA,NA,NA\n" + CSV, "line 1: 'NA'"),
        ("about 1,0,1\n" + CSV, "line 1: 'about 1'"),
        (CSV + "1,,1", "line 4: '.empty"),
        (CSV + "1,1.2.3,1", "line 4: '1.2.3'"),
        ("5%,1\n6%,0", "'5%'"),
        ("1,234;5\n7;2,500", "thousands"),
        ("1,5;5\n7;2.5", "decimal commas"),
        ("a,b\n", "no rows"),
        ("\n\n", "no rows"),
        ("", "empty"),
    ],
)
def test_text_refused(tmp_path, text, message):
    with pytest.raises(DendbalError, match=message):
        read_text(tmp_path, text)


def test_header_option(tmp_path):
    assert_array_equal(read_text(tmp_path, "Title\n0,1,2\n" + CSV, header=True), X)
    assert_array_equal(read_text(tmp_path, "a,b,c\n" + CSV, header=True), X)
    assert_array_equal(read_text(tmp_path, "0,1,2\n" + CSV, header=False)[1:], X)


@pytest.mark.parametrize(
    "text, told",
    [(labelled(0, 1, 2), "left out"), (labelled(7, 2, 7), "kept as data"), ("x\n0,5\n0,7", "decimal marks")],
)
def test_doubts_are_told(tmp_path, caplog, text, told):
    read_text(tmp_path, text)
    assert told in caplog.text


@quick
@given(
    st.integers(0, 999),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.booleans(),
)
def test_round_trip(tmp_path_factory, seed, marks, encoding, newline, header):
    rng = np.random.default_rng(seed)
    x = rng.random(rng.integers(3, 9, 2)) ** 5
    rows = [["é"] * x.shape[1]] * header + [[str(v).replace(".", marks[1]) for v in row] for row in x]
    text = newline.join(map(marks[0].join, rows)).encode(encoding)
    assert_array_equal(read_text(tmp_path_factory.getbasetemp(), text, header=header), x)


@quick
@given(st.text('0123,,;.\n\n\t "e-a#', max_size=40).map(str.encode) | st.binary(max_size=40))
def test_anything_is_read_or_refused(tmp_path_factory, text):
    with contextlib.suppress(DendbalError):
        x = read_text(tmp_path_factory.getbasetemp(), text)
        assert x.ndim == 2 and np.isfinite(x).all()


@pytest.mark.parametrize(("text", "reason"), [("500\n3\n4\n", "may be a header"), ("a,b,c\nTotal,3,4\n", "no rows")])
def test_a_table_of_one_column_or_of_a_summary_alone_gets_its_reason(text, reason, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(db.DendbalError, match=reason):
        db.held_out_images(db.configure("custom"), tmp_path / "table.csv")
