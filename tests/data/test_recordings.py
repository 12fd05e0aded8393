"""NWB, AnnData, TIFF, MATLAB and WAV files, as their own libraries write them."""

import datetime
import io
import struct

import h5py
import neo
import numpy as np
import pandas
import pytest
import quantities
import tifffile
from brian2 import Hz, ms
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.io import savemat, wavfile

import brian_dendbal as db
from brian_dendbal.data.stimuli import load_stimuli

RNG = np.random.default_rng(0)
RAW = RNG.integers(-500, 500, (300, 4)).astype("i2")


def chosen(data, **options):
    return load_stimuli(db.configure("custom", **options), data).config


def write_nwb(path, *series, with_electrodes=False):
    import pynwb

    file = pynwb.NWBFile("made up", "1", datetime.datetime.now(datetime.UTC))
    if with_electrodes:
        group = file.create_electrode_group("shank", "", "CA1", file.create_device("probe"))
        for number in range(4):
            file.add_electrode(group=group, location="CA1", x=0.0, y=20.0 * (number // 2))
        region, gains = file.create_electrode_table_region([0, 1, 2, 3], "all"), [1.0, 1, 10, 100]
        scaling = dict(conversion=2e-7, offset=-0.01, channel_conversion=gains)
        file.add_acquisition(
            pynwb.ecephys.ElectricalSeries(name="lfp", data=RAW, electrodes=region, rate=300.0, **scaling)
        )
    for options in series:
        file.add_acquisition(pynwb.TimeSeries(unit="m", **options))
    with pynwb.NWBHDF5IO(path, "w") as stream:
        stream.write(file)
    return path


def test_an_nwb_series_has_its_physical_values_and_its_own_speed(tmp_path):
    path = write_nwb(tmp_path / "x.nwb", dict(name="speed", data=np.ones(7), rate=1.0), with_electrodes=True)
    found = db.read(path)
    assert_allclose(found.patterns, RAW * 2e-7 * np.array([1, 1, 10, 100]) - 0.01, rtol=1e-6)
    assert found.labels is None
    parameters = chosen(path).parameters
    assert float(parameters.dt) * parameters.presentation_steps == pytest.approx(1 / 300, rel=1e-6)
    assert parameters.fade == parameters.presentation and not parameters.shuffle
    assert chosen(path, presentation=10 * ms).parameters.presentation == 10 * ms
    assert chosen(path, variable="acquisition/lfp/data").preparations[db.INPUT].shape == (4,)


def test_series_of_one_channel_are_the_channels(tmp_path):
    times = 5 + np.arange(300) / 50
    path = write_nwb(tmp_path / "x.nwb", *(dict(name=x, data=RAW[:, n], timestamps=times) for n, x in enumerate("abc")))
    np.savez(tmp_path / "x.npz", time=times, a=RAW[:, 0], b=RAW[:, 1], c=RAW[:, 2], fs=50)
    signals = [neo.AnalogSignal(RAW[:, n], "V", sampling_rate=50 * quantities.Hz) for n in range(3)]
    for source in (path, tmp_path / "x.npz", signals):
        assert_array_equal(db.read(source).patterns, RAW[:, :3])
    assert db.read(path).sampling_rate == db.read(signals).sampling_rate == 50 * Hz
    assert_array_equal(db.read(path, variable="c,a").patterns, db.read(tmp_path / "x.npz", variable="c,a").patterns)


def test_an_unclear_nwb_file_is_refused(tmp_path):
    two = write_nwb(tmp_path / "two.nwb", dict(name="place", data=RAW[:, :2], rate=1.0), with_electrodes=True)
    rates = write_nwb(tmp_path / "rates.nwb", *(dict(name=x, data=RAW[:, 0], rate=1.0 + len(x)) for x in ("a", "bb")))
    for path, message in {
        two: "variable=acquisition/place",
        rates: "Choose one",
        write_nwb(tmp_path / "none.nwb"): "no time",
    }.items():
        with pytest.raises(db.DendbalError, match=message):
            db.read(path)


def test_anndata_gives_its_categories_and_keeps_cells_as_rows(tmp_path):
    import anndata

    kinds, counts = pandas.Categorical(["T", "B", None] * 2), RNG.poisson(1, (6, 12)).astype("f4")
    cells = pandas.DataFrame(
        {"kind": kinds, "y": np.arange(6.0), "x": 0.0}, index=pandas.Index([*"abcdef"], dtype=object)
    )
    anndata.settings.allow_write_nullable_strings = True
    anndata.AnnData(counts, cells).write_h5ad(tmp_path / "x.h5ad")
    found = db.read(tmp_path / "x.h5ad", labels="kind")
    assert_array_equal(found.patterns, counts)
    assert found.labels.tolist() == ["T", "B", "nan"] * 2 and db.read(tmp_path / "x.h5ad").labels is None


def test_coordinates_are_no_labels(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.update({"data": RAW[:4].repeat(3, axis=1).T, "electrodes/y": [0, 0, 20, 20]})
    found = db.read(tmp_path / "x.h5")
    assert found.labels is None and found.patterns.shape == (12, 4)


DEEP = RNG.integers(0, 4096, (6, 3, 5, 7)).astype("u2")
TIFFS = {
    "12-bit colour": (np.moveaxis(DEEP, 1, -1), dict(photometric="rgb"), np.moveaxis(DEEP, 1, -1)),
    "planar colour": (DEEP, dict(photometric="rgb", planarconfig="separate"), np.moveaxis(DEEP, 1, -1)),
    "signed": (DEEP[:, 0].astype("i2") - 2000, {}, DEEP[:, 0] - 2000.0),
    "signed bytes": ((DEEP[:, 0] % 200 - 100.0).astype("i1"), {}, DEEP[:, 0] % 200 - 100.0),
    "big-endian": (DEEP[:, 0] / 7, dict(byteorder=">", compression="zlib"), DEEP[:, 0] / 7),
    "white is zero": (DEEP[:, 0], dict(photometric="miniswhite"), 65535 - DEEP[:, 0]),
    "turned": (DEEP[:, 0], dict(extratags=[(274, "H", 1, 6, False)]), np.rot90(DEEP[:, 0], -1, (1, 2))),
    "two channels": (
        DEEP[:, :2].astype("u1"),
        dict(imagej=True, metadata={"axes": "TCYX"}),
        DEEP[:, :2].astype("u1").reshape(6, 10, 7),
    ),
    "three channels": (
        DEEP,
        dict(ome=True, photometric="minisblack", metadata={"axes": "TCYX"}),
        np.moveaxis(DEEP, 1, -1),
    ),
    "one directory": (
        DEEP[:, 0].astype("u1"),
        dict(imagej=True, truncate=True, metadata={"axes": "TYX"}),
        DEEP[:, 0].astype("u1"),
    ),
    "plain": (DEEP[:, 0].astype("u1"), {}, DEEP[:, 0].astype("u1")),
}


@pytest.mark.parametrize("name", TIFFS)
def test_a_tiff_keeps_its_values_and_is_never_read_in_part(name, tmp_path):
    values, options, wanted = TIFFS[name]
    tifffile.imwrite(path := tmp_path / "x.tif", values, **options)
    assert_array_equal(db.read(path).patterns, wanted)
    whole = path.read_bytes()
    for length in np.linspace(20, len(whole) - 1, 12).astype(int):
        path.write_bytes(whole[:length])
        try:
            found = db.read(path).patterns
        except db.DendbalError:
            continue
        assert_array_equal(found, wanted)  # Only padding or notes were lost.


def test_a_tiff_with_lzw_and_the_interval_of_imagej(tmp_path):
    first, *others = map(Image.fromarray, DEEP[:, 0])
    first.save(tmp_path / "lzw.tif", save_all=True, append_images=others, compression="tiff_lzw")
    assert_array_equal(db.read(tmp_path / "lzw.tif").patterns, DEEP[:, 0])
    tifffile.imwrite(tmp_path / "x.tif", DEEP[:, 0], imagej=True, metadata={"axes": "TYX", "finterval": 0.04})
    assert chosen(tmp_path / "x.tif").parameters.presentation == 40 * ms


def matlab_object():
    """A variable of the class that MATLAB uses for strings, tables and dates, which has no shape."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(inner := io.BytesIO(), {"r": np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4").T})
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])


def test_a_matlab_object_does_not_hide_the_matrix_and_a_cut_file_is_refused(tmp_path):
    savemat(saved := io.BytesIO(), {"X": RAW, "y": np.arange(300) % 2})
    (path := tmp_path / "x.mat").write_bytes(saved.getvalue()[:128] + matlab_object() + saved.getvalue()[128:])
    assert_array_equal(db.read(path).patterns, RAW)
    path.write_bytes(saved.getvalue()[:-40])
    with pytest.raises(db.DendbalError, match="truncated"):
        db.read(path)


def words(folder):
    for word, pitch in enumerate(np.geomspace(400, 6000, 5)):
        for take in range(4):
            tone = (0.2 + 0.01 * take) * np.sin(2 * np.pi * pitch * np.arange(1600) / 16_000)
            wavfile.write(folder / f"{word}_{take}.wav", 16_000, tone.astype("f4"))
    return folder


def test_a_folder_of_sounds_is_tested_on_whole_files_from_all_over_it(tmp_path):
    stimuli = load_stimuli(db.configure("custom", prepare="none", test_share=0.25), words(tmp_path))
    trained, tested = ({frame.max() for frame in frames[::16]} for frames in (stimuli.labelled[0], stimuli.test))
    assert len({*stimuli.test.argmax(axis=1)}) == len(tested) == 5 and not trained & tested


def test_a_cut_sound_is_refused_and_a_streamed_one_is_not(tmp_path):
    whole = (words(tmp_path) / "0_0.wav").read_bytes()
    (tmp_path / "0_0.wav").write_bytes(whole[:-400])
    with pytest.raises(db.DendbalError, match="0_0.wav is truncated"):
        db.read(tmp_path)
    place = whole.index(b"data") + 4
    (tmp_path / "0_0.wav").write_bytes(whole[:place] + struct.pack("<I", 0x7FFFF000) + whole[place + 4 :])
    assert len(db.read(tmp_path).patterns) == 20 * 16


@pytest.mark.parametrize("scale", [1, 0.1, 0.001])
@pytest.mark.parametrize("kind", ["sound", "signed", "positive"])
def test_thresholds_can_sink_as_fast_as_the_noise_asks(kind, scale, tmp_path):
    data = words(tmp_path) if kind == "sound" else RAW
    parameters = chosen(data, scale=scale, prepare="positive" if kind == "positive" else "auto").parameters
    chance = parameters.spike_probability
    asked = (parameters.du_start - parameters.du) * parameters.eta_du * np.log(1 / chance - 1)
    assert parameters.eta_T * chance >= 0.79 * asked and parameters.eta_T * parameters.dt <= 0.1001 * parameters.du
