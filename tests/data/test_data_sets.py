"""MNIST and the scenes: their forms, where they are found, and downloads from a loopback server."""

import gzip
import hashlib
import os
import struct
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import h5py
import numpy as np
import pooch
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import zoom

from brian_dendbal.data import locate as locating
from brian_dendbal.data.locate import locate
from brian_dendbal.data.mnist import read_mnist
from brian_dendbal.data.scenes import read_scenes
from brian_dendbal.support.errors import DendbalError

IMAGES = np.random.default_rng(0).integers(0, 256, (12, 28, 28), np.uint8)
LABELS = np.arange(12, dtype=np.uint8) % 4
ARRAYS = IMAGES[:8], LABELS[:8], IMAGES[8:], LABELS[8:]
PHOTO = np.random.default_rng(1).integers(0, 256, (48, 65), np.uint8)
NAMES = [f"{part}-{kind}-ubyte" for part in ("train", "t10k") for kind in ("images-idx3", "labels-idx1")]


def write_idx(folder, dash="-", ending=".gz", pack=gzip.compress):
    folder.mkdir(parents=True, exist_ok=True)
    for name, array in zip(NAMES, ARRAYS, strict=True):
        data = struct.pack(f">{array.ndim + 1}I", 0x800 + array.ndim, *array.shape) + array.tobytes()
        (folder / (name.replace("-idx", dash + "idx") + ending)).write_bytes(pack(data))


def halved_std(image):
    return np.std(sum(image[i:-1:2, j:-1:2] for i in (0, 1) for j in (0, 1)) / 4)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("DENDBAL_DATA", raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def server(tmp_path, monkeypatch):
    write_idx(site := tmp_path / "site")
    hashes = {file.name: "md5:" + hashlib.md5(file.read_bytes()).hexdigest() for file in site.iterdir()}
    monkeypatch.setattr(locating, "MNIST_HASHES", hashes)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site)) as http:
        for name in ("MNIST_URL", "SCENES_URL"):
            monkeypatch.setattr(locating, name, f"http://127.0.0.1:{http.server_port}/")
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        yield http
        http.shutdown()


@pytest.mark.parametrize(
    "form", [("",), ("", ".", "", bytes), ("", "-", ".gz", bytes), ("MNIST/raw",), ("FashionMNIST/raw",), "keras"]
)
def test_mnist_forms(tmp_path, form):
    if form == "keras":
        keys = "x_train", "y_train", "x_test", "y_test"
        np.savez(tmp_path / "mnist.npz", **dict(zip(keys, ARRAYS, strict=True)))
    else:
        write_idx(tmp_path / form[0], *form[1:])
    (train, _), (test, _) = read_mnist(tmp_path, (3, 1), 28)
    assert_array_equal(np.vstack([train, test]), IMAGES[1::2].reshape(6, -1) / 255)
    assert len(test) == 2 and train.flags.c_contiguous


@pytest.mark.parametrize("size", [1, 5, 16, 40])
def test_resizing_matches_scipy(tmp_path, size):
    write_idx(tmp_path)
    expected = [zoom(x / 255, size / 28, order=1, grid_mode=True, mode="nearest") for x in IMAGES[[0, 4]]]
    assert_allclose(read_mnist(tmp_path, (0,), size)[0][0], np.reshape(expected, (2, -1)), atol=1e-12)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_bad_mnist(tmp_path, pack):
    write_idx(tmp_path, pack=pack)
    with pytest.raises(DendbalError, match="no digit 7"):
        read_mnist(tmp_path, (0, 7), 16)
    file = tmp_path / f"{NAMES[0]}.gz"
    for data, message in (file.read_bytes()[:-5], "truncated"), (b"<html>", "not an IDX"), (b"", "empty"):
        file.write_bytes(data)
        with pytest.raises(DendbalError, match=message):
            read_mnist(tmp_path, (0,), 16)
    file.unlink()
    with pytest.raises(DendbalError, match="lacks MNIST's train-images\\."):
        read_mnist(tmp_path, (0,), 16)


def test_mat_versions(tmp_path, caplog):
    stack = np.random.default_rng(0).normal(0, 0.45, (40, 50, 3))
    scipy.io.savemat(tmp_path / "IMAGES.mat", {"IMAGES": stack})
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file["IMAGES"] = stack.T
    for path in tmp_path, tmp_path / "new.mat":
        assert_array_equal(np.dstack(read_scenes(path)), stack)
    assert not caplog.text
    scipy.io.savemat(tmp_path / "raw.mat", {"IMAGESr": stack + 5})
    read_scenes(tmp_path / "raw.mat")
    assert "used as it comes" in caplog.text


def test_photograph_forms(tmp_path, caplog):
    image, exif = Image.fromarray(PHOTO), Image.Exif()
    exif[0x112] = 6  # shown turned clockwise
    for mode in "L", "LA", "P", "RGB", "RGBA":
        image.convert(mode).save(tmp_path / f"{mode}.PNG")
    for ending in "png", "tif":
        Image.fromarray(PHOTO.astype(np.uint16) * 257).save(tmp_path / f"deep.{ending}")
    Image.fromarray(np.rot90(PHOTO)).save(tmp_path / "turned.png", exif=exif)
    image.save(tmp_path / "z.JPG", quality=100)
    Image.new("L", (50, 50), 9).save(tmp_path / "flat.png")
    image.resize((8, 8)).save(tmp_path / "tiny.png")
    for name in "._L.PNG", "notes.txt", "broken.jpg":
        (tmp_path / name).write_text("text")
    *scenes, jpeg = read_scenes(tmp_path)
    assert_allclose(scenes, read_scenes(tmp_path / "L.PNG") * 8, atol=1e-6)
    assert_allclose(jpeg, scenes[0], atol=0.03)
    assert all(name in caplog.text for name in ("flat.png", "tiny.png", "notes.txt", "broken.jpg"))
    assert "._" not in caplog.text
    with pytest.raises(DendbalError, match="flat"):
        read_scenes(tmp_path / "flat.png")


def test_whitening_scales_each_grating(tmp_path):
    y, x = np.indices((65, 81))
    gratings = {f: np.cos(2 * np.pi * f * z) for f, z in ((3 / 65, y), (27 / 81, x))}
    Image.fromarray((5 + sum(gratings.values())).astype("f4")).save(tmp_path / "x.tif")
    expected = sum(f * np.exp(-((f / 0.4) ** 4)) * grating for f, grating in gratings.items())
    assert_allclose(read_scenes(tmp_path)[0], expected * 0.227 / halved_std(expected), atol=1e-5)


def test_large_photograph_is_reduced(tmp_path, caplog):
    Image.fromarray(np.tile(PHOTO, (2, 40))).save(tmp_path / "x.png")
    assert read_scenes(tmp_path)[0].shape == (48, 1300) and "factor of 2" in caplog.text


def test_search_order(tmp_path, cache, monkeypatch):
    with pytest.raises(DendbalError, match="--download.*t10k-images.*cache.*--data.*DENDBAL_DATA"):
        locate("mnist", None, False)
    write_idx(cache / "mnist")
    monkeypatch.setenv("DENDBAL_DATA", str(tmp_path / "mine"))
    assert locate("mnist", None, False) == cache / "mnist"
    write_idx(tmp_path / "mine/MNIST/raw")
    assert locate("mnist", None, False).samefile(tmp_path / "mine/MNIST/raw")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert locate("mnist", "~/cache", False) == cache
    with pytest.raises(DendbalError, match="does not exist"):
        locate("mnist", "~/absent", False)


def test_mnist_download(server, tmp_path, cache):
    file = tmp_path / f"site/{NAMES[2]}.gz"
    good = file.read_bytes()
    file.write_bytes(good[:-1])
    with pytest.raises(DendbalError, match="MD5"):
        locate("mnist", None, True)
    assert {path.name for path in (cache / "mnist").iterdir()} <= set(locating.MNIST_HASHES) - {file.name}
    file.write_bytes(good)
    assert read_mnist(locate("mnist", None, True), (0,), 4)[0][0].shape == (2, 16)


def test_scenes_download(server, tmp_path, cache):
    with pytest.raises(DendbalError, match="404"):
        locate("scenes", None, True)
    stack = np.random.default_rng(0).normal(0, 0.3, (512, 512, 10)).astype("f4")
    scipy.io.savemat(tmp_path / "site/IMAGES.mat", {"IMAGES": stack * 10})
    with pytest.raises(DendbalError, match="ten whitened scenes"):
        locate("scenes", None, True)
    assert not list((cache / "scenes").iterdir())
    scipy.io.savemat(tmp_path / "site/IMAGES.mat", {"IMAGES": stack})
    assert locate("scenes", None, True) == locate("scenes", None, False) == cache / "scenes/IMAGES.mat"


def test_offline(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(DendbalError, match="no connection.*--download.*IMAGES.mat.*--data.*DENDBAL_DATA"):
        locate("scenes", None, True)


@pytest.mark.skipif("DENDBAL_TEST_DATA" not in os.environ, reason="DENDBAL_TEST_DATA is not set")
def test_real_data(monkeypatch, caplog):
    monkeypatch.setenv("DENDBAL_DATA", os.environ["DENDBAL_TEST_DATA"])
    (train, _), (test, _) = read_mnist(locate("mnist", None, False), (0, 1, 2), 16)
    assert (train.shape, test.shape) == ((5923 + 6742 + 5958, 256), (980 + 1135 + 1032, 256))
    assert (train.min(), train.max()) == (0, 1)
    path = locate("scenes", None, False)
    locating._check_scenes(path)
    assert halved_std(np.pad(np.vstack(read_scenes(path)), (0, 1))) == pytest.approx(0.227, abs=0.001)
    assert not caplog.text
