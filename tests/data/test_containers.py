"""What people bring: containers, pictures, sound, labels and test sets."""

import h5py
import numpy as np
import pandas
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import sparse
from scipy.io import savemat, wavfile

import brian_dendbal as db
from brian_dendbal.data.readers import cells, contents

RNG = np.random.default_rng(0)
X, Y = RNG.integers(3, size=(12, 5)) / 2, np.arange(12) % 3
STACK = RNG.integers(256, size=(12, 6, 9), dtype=np.uint8)


def hdf5(path, datasets, **attributes):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        for name, values in attributes.items():
            file[name].attrs.update(values)


CSR, CSC = sparse.csr_array(X), sparse.csc_array(X)
FORMS = {
    "group.h5": lambda path: hdf5(path, {"day/rates": X, "day/labels": Y.astype("S"), "day/fs": 1e3}),
    "struct.mat": lambda path: savemat(path, {"data": {"inner": {"x": X}, "labels": Y, "note": "text", "fs": 1e3}}),
    "columns.mat": lambda path: savemat(path, {"X": X.T, "y": Y}),
    "cell.mat": lambda path: savemat(path, {"X": X, "labels": Y.astype(str).astype(object), "info": {"m": [1, 2]}}),
    "sparse.mat": lambda path: savemat(path, {"X": sparse.csc_matrix(X), "y": Y.astype(float)}),
    "sparse-v73.mat": lambda path: hdf5(
        path,
        {"s/X/data": CSC.data, "s/X/ir": CSC.indices, "s/X/jc": CSC.indptr, "y": Y},
        **{"s/X": {"MATLAB_sparse": 12}},
    ),
    "cells.h5ad": lambda path: hdf5(
        path,
        {"X/data": CSR.data, "X/indices": CSR.indices, "X/indptr": CSR.indptr, "obsm/pca": X, "obs/label": Y},
        X={"encoding-type": "csr_matrix", "shape": X.shape},
    ),
    "named.npz": lambda path: np.savez(path, x_train=X, y_train=Y),
    "table.csv.gz": lambda path: np.savetxt(path, np.c_[X, Y], delimiter=",", header="a,b,c,d,e,class", comments=""),
    "text.tsv": lambda path: path.write_text(
        "".join("\t".join(map(str, [*x, "abc"[y]])) + "\n" for x, y in zip(X, Y, strict=True))
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_container_gives_the_same_patterns_and_classes(name, tmp_path):
    FORMS[name](tmp_path / name)
    found = db.read(tmp_path / name)
    assert_array_equal(found.patterns, X)
    assert_array_equal(np.unique(found.labels, return_inverse=True)[1], Y)


def test_sparse_matrices_are_sized_before_they_are_filled(tmp_path):
    sparse.save_npz(tmp_path / "x.npz", CSR)
    for form in (CSR, sparse.coo_matrix(X), tmp_path / "x.npz"):
        assert_array_equal(db.read(form).patterns, X)
    with pytest.raises(db.DendbalError, match="too large"):
        db.read(sparse.coo_array((10**6, 10**6)))


def test_packed_text_and_pictures_keep_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_BYTES", 5000)
    monkeypatch.setattr(contents, "MAX_VALUES", 500)
    np.savetxt(tmp_path / "x.csv.gz", np.zeros((100, 4)))
    save_stack(tmp_path / "x.tif", STACK)
    for name, message in {"x.csv.gz": "more than 5,000 bytes", "x.tif": "too large"}.items():
        with pytest.raises(db.DendbalError, match=message):
            db.read(tmp_path / name)


def test_labels_and_a_test_set_from_files_variables_and_arrays(tmp_path):
    np.savez(tmp_path / "all.npz", x_train=X, y_train=Y, x_test=X[:4] + 1, y_test=Y[:4])
    for name, rows in {"train": np.c_[Y, X], "test": np.c_[Y, X + 1][:4]}.items():
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=";", header="kind;a;b;c;d;e", comments="")
    (tmp_path / "y.txt").write_text("Kind\n" + "\n".join(map(str, Y)))
    for found in (
        db.read(tmp_path / "all.npz", variable="x_train", test_data="x_test"),
        db.read(tmp_path / "train.csv", labels="kind", test_data=tmp_path / "test.csv"),
        db.read(db.Dataset(X, np.eye(3)[Y], X[:4] + 1, Y[:4] * 1.0)),
        db.read(db.Dataset(X, test=X[:4] + 1, test_labels=Y[:4]), labels=tmp_path / "y.txt"),
    ):
        assert_array_equal(np.vstack([found.patterns, found.test]), np.vstack([X, X[:4] + 1]))
        assert_array_equal([*found.labels, *found.test_labels], np.append(Y, Y[:4]).astype(str))
    config, data = db.configure("custom", prepare="none"), db.Dataset(X, test=X[:1] + 7)
    assert_array_equal(db.held_out_images(config, data), X[:1] + 7)
    assert len(np.unique(db.training_images(config, 500, data), axis=0)) == len(np.unique(X, axis=0))


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "{y}"),
        ("0\n", "{y}"),
        (",0\n", "{n},{y}"),
        ("Kind\n", "kind number {y}"),
        ("trial;label;rt\n", "{n};{y};0,{n}"),
        ("", "{hot}"),
        ("file,kind\n", "frame {back}.PNG,{y_back}"),
    ],
)
def test_files_of_labels(heading, row, tmp_path):
    save_folder(tmp_path / "pictures", STACK)
    rows = (
        row.format(n=n, y=y, hot=",".join(map(str, np.eye(3)[y])), back=11 - n, y_back=Y[11 - n])
        for n, y in enumerate(Y)
    )
    (tmp_path / "y.csv").write_text(heading + "\n".join(rows))
    assert_array_equal(np.unique(db.read(tmp_path / "pictures", labels="y.csv").labels, return_inverse=True)[1], Y)


def test_columns_go_by_their_headings_and_labels_are_no_input(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[X, Y], delimiter=",", header="a,b,c,d,e,kind")
    np.savetxt(tmp_path / "b.csv", np.c_[Y, X[:, ::-1]], delimiter=",", header="kind,e,d,c,b,a")
    found = db.read(tmp_path / "a.csv", labels="kind", columns="0:", test_data="b.csv")
    assert_array_equal([found.patterns, found.test], [X, X])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (db.Dataset(X, Y[:7]), {}, "12 patterns, but there are 7 labels"),
        (db.Dataset(X, test=X[:, :4]), {}, "patterns have the shape"),
        (db.Dataset(X, test_labels=Y), {}, "needs a test set"),
        (X, dict(labels="kind"), "names no file"),
        (X, dict(labels=Y), "Dataset"),
        (X, dict(shape="2x2"), "does not fit"),
    ],
)
def test_parts_that_do_not_fit_are_named(data, options, message):
    with pytest.raises(db.DendbalError, match=message):
        db.read(data, **options)


def save_stack(path, stack):
    first, *rest = map(Image.fromarray, stack)
    first.save(path, save_all=True, append_images=rest)


def save_folder(folder, stack, classes=None):
    for number, frame in enumerate(stack):
        path = folder / (str(classes[number]) if classes is not None else "") / f"frame {number}.PNG"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(frame).save(path)


def test_pictures(tmp_path):
    colour, deep = np.stack([STACK, 255 - STACK, STACK // 2], axis=-1), STACK.astype(np.uint16) * 200
    save_stack(tmp_path / "deep.tif", deep)
    for name, stack in dict(grey=STACK, colour=colour, equal=np.stack([STACK] * 3, axis=-1)).items():
        save_folder(tmp_path / name, stack)
    (tmp_path / "grey/.DS_Store").write_bytes(b"\0")
    for name, wanted in {"deep.tif": deep, "grey": STACK, "colour": colour, "equal": STACK}.items():
        assert_array_equal(db.read(tmp_path / name).patterns, wanted, name)
    halved = db.read(tmp_path / "deep.tif", shape="3x9").patterns
    assert_array_equal(halved, deep.reshape(12, 3, 2, 9).mean(axis=2))

    save_folder(tmp_path / "set/Train", STACK, sorted(Y))
    save_folder(tmp_path / "set/test", STACK[:3], Y)
    found = db.read(tmp_path / "set")
    assert_array_equal(found.patterns, STACK)
    assert_array_equal([*found.labels, *found.test_labels], np.array([*sorted(Y), *Y[:3]], dtype=str))


@pytest.mark.parametrize(
    ("odd", "message"), [(STACK[0, :4], "shape=HEIGHTxWIDTH"), (STACK[0].astype("u2"), "bit depth")]
)
def test_an_odd_picture_is_named(tmp_path, odd, message):
    save_folder(tmp_path, [*STACK, odd])
    with pytest.raises(db.DendbalError, match=f"frame 12.*{message}"):
        db.read(tmp_path)


def test_a_tone_is_in_its_band_at_any_rate_and_depth(tmp_path):
    centre = 700 * np.expm1(np.linspace(np.log1p(1 / 7), np.log1p(10), 27)[11])
    found = []
    for rate, kind, peak, channels in ((16_000, "f4", 1, 1), (44_100, "i2", 2**15, 2), (8000, "u1", 128, 1)):
        tone = peak * (np.sin(2 * np.pi * centre * np.arange(rate) / rate) / 2 + (kind == "u1"))
        wavfile.write(tmp_path / "x.wav", rate, np.squeeze(np.tile(tone, (channels, 1)).T).astype(kind))
        found.append(db.read(tmp_path / "x.wav").patterns)
        assert found[-1].shape == (196, 25) and (found[-1].argmax(axis=1) == 10).all()
    np.testing.assert_allclose([x[50, 10] for x in found], found[0][50, 10], rtol=0.01)


@pytest.mark.thorough
def test_sound_gets_the_speech_task_s_settings_and_white_inputs(tmp_path):
    loudness = np.repeat(RNG.random(100), 1600)
    wavfile.write(tmp_path / "x.wav", 16_000, (loudness * RNG.normal(size=160_000) / 9).astype("f4"))
    run = db.train("custom", "analytic", data=tmp_path, images=10, test_images=10, neurons=3, progress=False)
    p = run.config.parameters
    assert (run.image_shape, p.shuffle, float(p.fade), float(p.presentation)) == ((50,), False, 0.005, 0.005)
    inputs = db.training_images(run.config, 1796, tmp_path)
    correlations = np.corrcoef((inputs[:, ::2] - inputs[:, 1::2]).T)
    assert inputs.min() == 0 and np.abs(correlations - np.eye(25)).max() < 0.2


def test_a_data_frame_is_read_as_its_table_is():
    frame = pandas.DataFrame(X, columns=[*"abcde"]).assign(kind=Y.astype(str))
    found = db.read(db.Dataset(frame, test=frame.iloc[:, ::-1]), labels="kind")
    assert_array_equal([found.patterns, found.test], [X, X])
    assert_array_equal(found.labels, Y.astype(str))
    assert_array_equal(db.read(pandas.DataFrame(X) > 0).patterns, X > 0)
