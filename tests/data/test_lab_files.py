"""The files of sorters, amplifiers and spreadsheets give the values that their formats' own libraries give."""

import datetime
import os
import pickle
import struct
import sys

import h5py
import numpy as np
import pandas
import pytest
import tifffile
from brian2 import Hz, kHz, ms, second
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

import brian_dendbal as db
from brian_dendbal.cli import main

RNG = np.random.default_rng(0)
SAMPLES, CLUSTERS = np.sort(RNG.integers(60_000, size=900)), RNG.choice([0, 2, 10, 11], 900)
TRACES, IS_CELL = RNG.random((6, 80)).astype("f4"), np.array([1, 0, 1, 1, 0, 0])


def counts(samples, clusters, ids, width=1500):
    """Counted in whole samples, so that no rounding decides about a bin."""
    bins = samples.ravel().astype(int) // width
    return np.array([np.bincount(bins[clusters == each], minlength=bins.max() + 1) for each in ids]).T


class Trap:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def phy(folder, clusters="spike_clusters.npy"):
    np.save(folder / "spike_times.npy", SAMPLES.astype("u8")[:, None])
    np.save(folder / clusters, CLUSTERS.astype("i4"))
    trap = f"import os; os.mkdir({str(folder / 'ran')!r})"
    (folder / "params.py").write_text(f"dat_path = 'C:\\Users\\x.bin'\n{trap}\nsample_rate = 30000.\n")
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n2\tgood\n10\tmua\n11\tgood\n")
    (folder / "raw.ap.meta").write_text("typeThis=imec\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n2\tnoise\n")
    return folder


@pytest.mark.parametrize("clusters", ["spike_clusters.npy", "spike_templates.npy"])
@pytest.mark.parametrize("entry", ["", "spike_times.npy", "params.py"])
def test_phy_s_clusters_but_for_the_noise_and_nothing_is_run(tmp_path, entry, clusters, caplog):
    data = db.read(phy(tmp_path, clusters) / entry)
    assert data.names == ("0", "10", "11") and "1 marked 'noise'" in caplog.text and not (tmp_path / "ran").exists()
    assert_array_equal(data.patterns, counts(SAMPLES, CLUSTERS, [0, 10, 11]))


def test_choosing_among_phy_s_clusters(tmp_path):
    for settings, names in [
        (dict(quality="good"), ("0", "11")),
        (dict(quality="all"), ("0", "2", "10", "11")),
        (dict(names="*"), ("0", "10", "11")),
        (dict(names=[11, 2]), ("11", "2")),
        (dict(names="1*", quality="good"), ("11",)),
    ]:
        data = db.read(phy(tmp_path), **settings)
        assert data.names == names
        assert_array_equal(data.patterns, counts(SAMPLES, CLUSTERS, map(int, names)))
    for settings, message in [
        (dict(quality="god"), "all, good, mua, noise"),
        (dict(names=[7]), "Unknown input '7'"),
        (dict(sampling_rate=100 * Hz), "sampled at 30000 Hz"),
    ]:
        with pytest.raises(db.DendbalError, match=message):
            db.read(tmp_path, **settings)


def test_samples_need_their_rate_and_times_need_their_units(tmp_path):
    (phy(tmp_path) / "params.py").unlink()
    with pytest.raises(db.DendbalError, match="sampling_rate=30kHz"):
        db.read(tmp_path)
    assert_array_equal(db.read(tmp_path, sampling_rate=15 * kHz).patterns, counts(SAMPLES, CLUSTERS, [0, 10, 11], 750))
    (tmp_path / "spike_clusters.npy").unlink()
    with pytest.raises(db.DendbalError, match="looks like spikes"):
        db.read(tmp_path / "spike_times.npy")


def plane(folder, traces=TRACES):
    folder.mkdir(parents=True)
    for name, factor in dict(F=1, Fneu=2, spks=3).items():
        np.save(folder / f"{name}.npy", factor * traces)
    np.save(folder / "iscell.npy", np.c_[IS_CELL, np.full(6, 0.5)])
    np.save(folder / "ops.npy", np.array({"fs": Trap(folder / "ran")}))
    return folder


def test_suite2p_s_cells_and_no_pickle(tmp_path, caplog):
    folder = plane(tmp_path / "suite2p/plane0")
    savemat(folder / "Fall.mat", dict(F=TRACES, Fneu=2 * TRACES, iscell=np.c_[IS_CELL, IS_CELL]))
    for source in (folder.parent, folder, folder / "F.npy", folder / "Fall.mat"):
        data = db.read(source)
        assert data.names == ("0", "2", "3") and data.sampling_rate is None
        assert_array_equal(data.patterns, TRACES[[0, 2, 3]].T)
    assert "3 marked 'no cell'" in caplog.text and not (folder / "ran").exists()
    data = db.read(folder, variable="spks", quality="all", sampling_rate=10 * Hz, interval=(2 * second, 5 * second))
    assert_array_equal(data.patterns, 3 * TRACES[:, 20:50].T)
    with pytest.raises(db.DendbalError, match="Python objects"):
        db.read(folder / "ops.npy")


def test_suite2p_s_planes_lie_side_by_side(tmp_path):
    plane(tmp_path / "plane0"), plane(tmp_path / "plane1", -TRACES[:, :79]), plane(tmp_path / "combined")
    assert_array_equal(db.read(tmp_path).patterns, np.vstack([TRACES[[0, 2, 3]], -TRACES[[0, 2, 3]]])[:, :79].T)
    assert db.read(tmp_path, names="plane1/*").names == ("plane1/0", "plane1/2", "plane1/3")


def test_a_pickle_is_never_opened(tmp_path):
    for name in ("block.pkl", "block.abf", "block.npy", "block.mat"):
        (tmp_path / name).write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
        with pytest.raises(db.DendbalError):
            db.read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_the_sweeps_of_an_abf_file_are_trials(tmp_path):
    import pyabf

    pyabf.abfWriter.writeABF1(RNG.normal(size=(3, 2000)), str(path := tmp_path / "x.abf"), 20_000, units="mV")
    # pyABF leaves out the list of each sweep's start and length, which an amplifier's software writes.
    content = bytearray(path.read_bytes() + bytes(-path.stat().st_size % 512))
    content[92:100] = struct.pack("<2i", len(content) // 512, 3)
    path.write_bytes(content + struct.pack("<6i", 0, 2000, 5000, 2000, 10_000, 2000))
    data = db.read(path)
    assert_allclose(data.patterns, pyabf.ABF(path).data.T, rtol=1e-6)
    assert data.units == ("mV",) and data.sampling_rate == 20 * kHz
    assert_array_equal(data.trials, np.arange(3).repeat(2000))
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(db.DendbalError, match="truncated"):
        db.read(path)


def test_another_of_neo_s_formats(tmp_path):
    values = RNG.integers(-99, 99, (500, 2)).astype("<i2")
    values.tofile(tmp_path / "x.eeg")
    (tmp_path / "x.vmrk").write_text("[Marker Infos]\n")
    (tmp_path / "x.vhdr").write_text(
        "[Common Infos]\nDataFile=x.eeg\nMarkerFile=x.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=2\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Cz,,0.5,uV\nCh2=Pz,,0.1,uV\n"
    )
    data = db.read(tmp_path / "x.vhdr", names="Pz", interval="1s:")
    assert_allclose(data.patterns, 0.1 * values[250:, 1:])


def write_edf(path, rates):
    from pyedflib import highlevel

    limits = dict(physical_min=-200, physical_max=300)
    headers = [highlevel.make_signal_header(name, sample_frequency=x, **limits) for name, x in rates.items()]
    highlevel.write_edf(str(path), [RNG.uniform(-100, 100, 4 * rate) for rate in rates.values()], headers)
    return highlevel.read_edf(str(path))[0]


@pytest.mark.parametrize("ending", ["edf", "bdf"])
def test_edf_and_its_channels_of_different_rates(tmp_path, ending):
    cz, pulse, pz = write_edf(path := tmp_path / f"x.{ending}", {"EEG Cz": 64, "Pulse": 8, "EEG Pz": 64})
    with pytest.raises(db.DendbalError, match=r"variable=64Hz  \(EEG Cz, EEG Pz\)\n.*variable=8Hz"):
        db.read(path)
    assert_allclose(db.read(path, variable="8Hz").patterns[:, 0], pulse, atol=1e-10)
    data = db.read(path, names="EEG *", interval=(0.5 * second, 3 * second))
    assert_allclose(data.patterns, np.c_[cz, pz][32:192], atol=1e-10)
    assert data.names == ("EEG Cz", "EEG Pz") and data.units == ("uV", "uV") and data.times[0] == 0.5 * second
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(db.DendbalError, match="truncated"):
        db.read(path, variable="8Hz")


def test_a_workbook_is_read_as_its_tables_are(tmp_path):
    traces = pandas.DataFrame({"Time (ms)": 2.0 * np.arange(80), "soma": TRACES[0] * 1.0, "dendrite": TRACES[1]})
    with pandas.ExcelWriter(path := tmp_path / "x.xlsx") as book:
        pandas.DataFrame([["Recorded in May, by two of us"]]).to_excel(
            book, sheet_name="notes", header=False, index=False
        )
        traces.to_excel(book, sheet_name="traces", index=False, startrow=2, startcol=1)
        pandas.DataFrame({"time_s": SAMPLES / 30_000, "unit": CLUSTERS}).to_excel(book, sheet_name="spikes")
    with pytest.raises(db.DendbalError, match=r"one:\n.*variable=traces.*\n.*variable=spikes"):
        db.read(path)
    data = db.read(path, variable="traces")
    assert_allclose(data.patterns, TRACES[:2].T, rtol=1e-14)
    assert data.names == ("soma", "dendrite") and data.sampling_rate == 500 * Hz
    assert_array_equal(db.read(path, variable="spikes").patterns, counts(SAMPLES, CLUSTERS, [0, 2, 10, 11]))


@pytest.mark.parametrize(("name", "module"), [("x.abf", "neo.rawio"), ("x.edf", "edfio"), ("x.xlsx", "openpyxl")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_bytes(b"0")
    with pytest.raises(db.DendbalError, match=f"pip install {module.partition('.')[0]}"):
        db.read(tmp_path / name)


def write_nwb(path, fill):
    import pynwb

    file = pynwb.NWBFile("made up", "1", datetime.datetime.now(datetime.UTC))
    fill(pynwb, file)
    with pynwb.NWBHDF5IO(path, "w") as stream:
        stream.write(file)
    return path


def test_an_animal_s_neurons_and_not_its_position(tmp_path):
    def fill(pynwb, file):
        for number, trace in enumerate(TRACES):
            file.add_acquisition(pynwb.TimeSeries(name=f"cell_{number}", data=trace, unit="a.u.", rate=6.0))
        file.add_acquisition(pynwb.behavior.SpatialSeries(name="xy", data=TRACES[:2].T, reference_frame="", rate=6.0))

    path = write_nwb(tmp_path / "x.nwb", fill)
    assert_array_equal(db.read(path).patterns, TRACES.T)
    assert db.read(path, names="cell_[12]").names == ("cell_1", "cell_2")
    assert_array_equal(db.read(path, variable="xy").patterns, TRACES[:2].T)


@pytest.mark.parametrize("is_turned", [False, True])
def test_suite2p_s_cells_in_an_nwb_file(tmp_path, is_turned):
    with h5py.File(tmp_path / "x.nwb", "w") as file:  # PyNWB needs a whole microscope for this.
        file.attrs["neurodata_type"] = "NWBFile"
        file.update({"regions/id": 10 + np.arange(6), "regions/iscell": np.c_[IS_CELL, IS_CELL]})
        file.update({"F/data": TRACES if is_turned else TRACES.T, "F/rois": np.arange(6)})
        file["F"].attrs["neurodata_type"], file["F/rois"].attrs["table"] = "RoiResponseSeries", file["regions"].ref
    data = db.read(tmp_path / "x.nwb")
    assert_array_equal(data.patterns, TRACES[[0, 2, 3]].T)
    assert data.names == ("10", "12", "13")


def test_the_sweeps_of_a_patch_electrode_are_trials(tmp_path):
    def fill(pynwb, file):
        electrode = file.create_icephys_electrode(name="e", description="", device=file.create_device("amplifier"))
        for number, trace in enumerate(TRACES):
            timing = dict(rate=100.0, starting_time=10.0 - number, conversion=1e-3, electrode=electrode, gain=1.0)
            file.add_acquisition(pynwb.icephys.CurrentClampSeries(name=f"sweep{number}", data=trace, **timing))
            file.add_stimulus(pynwb.icephys.CurrentClampStimulusSeries(name=f"step{number}", data=-trace, **timing))

    data = db.read(write_nwb(tmp_path / "x.nwb", fill))
    assert_allclose(data.patterns.reshape(6, 80), 1e-3 * TRACES[::-1].astype(float))
    assert_allclose(data.times[::80] / second, np.arange(5, 11))


def test_only_the_time_in_which_units_were_observed(tmp_path, caplog):
    times = np.r_[np.arange(10.01, 11, 0.05), np.arange(20.01, 21, 0.05)]

    def fill(_, file):
        for unit in (7, 3):
            file.add_unit(id=unit, spike_times=times.repeat(unit), obs_intervals=[[10.0, 11.0], [20.0, 21.0]])
        file.add_unit(id=5, spike_times=times[:20], obs_intervals=[[10.0, 11.0]])

    data = db.read(path := write_nwb(tmp_path / "x.nwb", fill))
    assert_array_equal(data.patterns, [[3, 7]] * 40)
    assert_allclose(data.times / second, times - 0.01)
    assert "such as 5, were not observed throughout" in caplog.text
    assert_array_equal(db.read(path, interval=":11s").patterns, [[3, 1, 7]] * 20)


def test_links_lead_to_their_targets_or_are_refused(tmp_path, monkeypatch):
    import pynwb

    def series(**datasets):
        return lambda _, x: [
            x.add_acquisition(pynwb.TimeSeries(name=name, data=data, unit="V", rate=9.0))
            for name, data in datasets.items()
        ]

    first = write_nwb(tmp_path / "day1.nwb", series(lfp=TRACES.T))
    with h5py.File(first) as file:
        write_nwb(tmp_path / "day2.nwb", series(lfp=-TRACES.T, day1=file["acquisition/lfp/data"]))
    with h5py.File(tmp_path / "links.h5", "w") as file:
        layout = h5py.VirtualLayout((80, 6), "f4")
        layout[:] = h5py.VirtualSource("day1.nwb", "acquisition/lfp/data", (80, 6))
        file.create_virtual_dataset("virtual", layout)
        file["far"], file["near"] = h5py.ExternalLink("day1.nwb", "acquisition/lfp/data"), h5py.SoftLink("/far")
        file["circle"] = h5py.SoftLink("/")
    monkeypatch.chdir("/")
    cases = [("day2.nwb", "day1"), *(("links.h5", name) for name in ("virtual", "far", "near"))]
    for name, variable in cases:
        assert_array_equal(db.read(tmp_path / name, variable=variable).patterns, TRACES.T)
    first.unlink()
    for name, variable in cases:
        with pytest.raises(db.DendbalError, match="a link to something that is missing"):
            db.read(tmp_path / name, variable=variable)


def test_a_second_name_of_a_dataset_is_no_second_choice(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["eeg"], file["latest"] = TRACES.T, h5py.SoftLink("/eeg")
        file["eeg"].attrs.create("units", "µV".encode(), dtype=h5py.string_dtype("utf-8", 3))
    assert db.read(tmp_path / "x.h5").units == ("µV",) * 6


def cell(*arrays):
    made = np.empty(len(arrays), dtype=object)
    for place, array in enumerate(arrays):
        made[place] = array
    return made


def test_trials_in_matlab_s_cells_and_structs_and_along_an_axis(tmp_path):
    trials = [TRACES[:, :30], TRACES[:, 30:]]
    savemat(tmp_path / "cell.mat", {"result": {"traces": cell(*trials), "footprints": sparse.eye(9).tocsc()}})
    savemat(tmp_path / "structs.mat", {"trial": np.array([(x, 1) for x in trials], [("traces", "O"), ("hit", "O")])})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        parts = [file.create_dataset(f"#refs#/{number}", data=x.T) for number, x in enumerate(trials)]
        file["traces"] = np.array([[part.ref] for part in parts], dtype=h5py.ref_dtype)
    with pytest.raises(db.DendbalError, match="result.traces.*\n.*result.footprints"):
        db.read(tmp_path / "cell.mat")
    for name in ("cell.mat", "structs.mat", "v73.mat"):
        data = db.read(tmp_path / name, variable="traces")
        assert_array_equal(data.patterns, TRACES.T)
        assert_array_equal(data.trials, np.repeat([0, 1], [30, 50]))
    data = db.read(db.Dataset(TRACES.reshape(6, 4, 20), labels=[*"abab"]), axis=2, trial_axis=1)
    assert_array_equal(data.patterns, TRACES.T)
    assert_array_equal(data.labels, np.repeat([*"abab"], 20))


def test_a_matlab_cell_with_each_unit_s_spike_times(tmp_path):
    savemat(tmp_path / "x.mat", {"spike_times_ms": cell(*(SAMPLES[unit == CLUSTERS] / 30 for unit in (0, 2, 10)))})
    assert_array_equal(db.read(tmp_path / "x.mat").patterns, counts(SAMPLES, CLUSTERS, [0, 2, 10]))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_matrix, np.array])
def test_anndata_s_genes_by_name(tmp_path, kind):
    import anndata

    anndata.settings.allow_write_nullable_strings = True
    cells = anndata.AnnData(kind(TRACES))
    cells.var_names = pandas.Index([f"gene{number}" for number in range(80)], dtype=object)
    cells.write_h5ad(tmp_path / "x.h5ad")
    assert_array_equal(db.read(tmp_path / "x.h5ad", names="gene7?").patterns, TRACES[:, 70:])


@pytest.mark.parametrize("options", [{}, dict(compression="zlib")])
@pytest.mark.parametrize(
    ("axes", "kind", "unit", "interval"),
    [("TYX", "u2", "second", 0.02), ("TYX", "u1", "us", 2e4), ("TYXS", "u1", "ms", 20)],
)
def test_a_part_of_an_imagej_movie(tmp_path, axes, kind, unit, interval, options):
    frames = RNG.integers(256, size=(20, 5, 6, 3)[: len(axes)]).astype(kind)
    metadata = dict(axes=axes, finterval=interval, tunit=unit)
    tifffile.imwrite(tmp_path / "x.tif", frames, imagej=True, metadata=metadata, **options)
    data = db.read(tmp_path / "x.tif", interval=(100 * ms, 250 * ms))
    assert_array_equal(data.patterns, frames[5:13])
    assert_allclose(data.times / ms, 20 * np.arange(5, 13))


def test_a_tiff_that_ends_between_two_pages_is_refused(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "x.tif") as writer:
        for frame in RNG.integers(4000, size=(6, 8, 8), dtype="u2"):
            writer.write(frame, contiguous=False, metadata=None)
    with tifffile.TiffFile(path) as file:
        middle = file.pages[3].offset
    path.write_bytes(path.read_bytes()[:middle])
    with pytest.raises(db.DendbalError, match="truncated"):
        db.read(path)


def by_own_library(path):
    """A real file's values and names."""
    if path.name == "phy":
        groups = pandas.read_csv(path / "cluster_group.tsv", sep="\t").query("group != 'noise'").cluster_id
        return counts(np.load(path / "spike_times.npy"), np.load(path / "spike_clusters.npy"), groups), groups
    if path.name == "suite2p":
        cells = np.flatnonzero(np.load(path / "plane0/iscell.npy")[:, 0])
        return np.load(path / "plane0/F.npy")[cells].T, cells
    if path.suffix == ".abf":
        import pyabf

        return pyabf.ABF(path).data.T, pyabf.ABF(path).adcNames
    if path.suffix == ".edf":
        from pyedflib import highlevel

        values, headers, _ = highlevel.read_edf(str(path))
        return values.T, [header["label"] for header in headers]
    import pynwb

    with pynwb.NWBHDF5IO(path) as stream:
        trains = stream.read().units.to_dataframe().spike_times
    microseconds = np.round(np.concatenate(trains.tolist()) * 1e6)
    return counts(microseconds, trains.index.repeat(trains.map(len)), trains.index, 50_000), trains.index


REAL = {
    "phy": ["sampling_rate=30kHz"],
    "suite2p": [],
    "units.nwb": [],
    "test.edf": [],
    "gapfree.abf": [],
    "steps.abf": [],
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", REAL)
def test_a_real_file(name, real_data):
    if not (path := real_data / "lab" / name).exists():
        pytest.skip(f"DENDBAL_TEST_DATA has no lab/{name}")
    data, (values, names) = db.read(path, **dict(item.split("=") for item in REAL[name])), by_own_library(path)
    assert data.names == tuple(map(str, names))
    assert_allclose(data.patterns, values, rtol=2e-7, atol=1e-10)  # pyABF has single precision.


@pytest.mark.thorough
def test_the_command_trains_on_sorted_spikes_and_goes_on(tmp_path, capsys):
    (phy(tmp_path) / "params.py").unlink()
    out, settings = str(tmp_path / "run.h5"), ["neurons=2", "images=10", "interval=0.5s:", "names=1*"]
    assert main(["train", "custom", "--data", str(tmp_path), "--out", out, "--set", *settings]) == 1
    assert (
        main(["train", "custom", "--data", str(tmp_path), "--out", out, "--set", *settings, "sampling_rate=30kHz"]) == 0
    )
    assert main(["resume", out, "--more-images", "5"]) == 0 and db.load(out).input_names == ("10", "11")
    assert "Traceback" not in capsys.readouterr().err
