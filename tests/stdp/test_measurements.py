import numpy as np
import pytest
from brian2 import Hz, ms

import brian_dendbal as db
from brian_dendbal import stdp

CLEAN = "condition,input_ms,neuron_ms,inhibition_ms,repeats,rate_hz,change,error\n"
CLEAN += "a,0,10.5,,60,0.1,0.25,0.05\nb,-5 5.5,0,2,80,20,-0.125,0.1\n"
HEAD = "input_ms,neuron_ms,repeats,rate_hz,change,error\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.csv").write_bytes(text.encode(encoding))
    return stdp.read_measurements(tmp_path / "mine.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("-", "\u2212"), "utf-16"),
        ("Zellen, März 2024\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("-5 ", "-5, "), "cp1252"),
        (CLEAN.replace("-5 5.5", '"[-5,5.5]"').replace(",0.05\n", ",5e-2,,\n"), "utf-8"),
        (
            "Label,Change (%),SEM (%),Pre (s),Post (ms),Pairings,Frequency (Hz),Notes,Inhibition (ms)\n"
            "a,25,5,0,10.5,60,0.1,good\nb,-12.5,10,-0.005; 0.0055,0,80,20,,2\n",
            "utf-8",
        ),
        (CLEAN.replace("error\n", "S.E.M.,date\n,ms,ms,ms,,Hz\n").replace(",,", ",NA,") + "Total,,,,140", "utf-8"),
        (CLEAN.replace("0.25,0.05", "25%,5%").replace("-0.125,0.1", "-12.5 %,10 %"), "utf-8"),
    ],
)
def test_a_table_as_people_save_it(text, encoding, tmp_path):
    data = read(tmp_path, text, encoding)
    first, second = data.protocols
    np.testing.assert_allclose([data.change, data.error], [[0.25, -0.125], [0.05, 0.1]])
    np.testing.assert_allclose([*first.neuron / ms, *second.input / ms, *second.inhibition / ms], [10.5, -5, 5.5, 2])
    assert (data.labels, first.inhibition, first.rate, second.repeats, first.F) == (("a", "b"), (), 0.1 * Hz, 80, 1)


def test_timings_and_other_fields(tmp_path):
    text = "Δt (ms),repeats,rate_hz,depolarisation,tau_input_ms,W,change,error\n-7,5,1,0.2,4,-1,0.1,0.1\n"
    [protocol] = read(tmp_path, text).protocols
    found = protocol.input, protocol.neuron, protocol.depolarisation, protocol.tau_input, protocol.W
    assert found == (0 * ms, -7 * ms, 0.2, 4 * ms, -1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n", "no headings that are known here"),
        (HEAD, "from 1 to 20,000 rows"),
        (HEAD + "0,10,60,1,0.2,0.1\n" * 501, "from 1 to 500 conditions"),
        (HEAD + "0,10,60,1,0.2\n", "line 2 has no error"),
        (HEAD + "0,10,60,,0.2,0.1\n", "line 2 has no rate"),
        (HEAD + "0,10,60,1,0.2,0\n", "'line 2' needs a finite change"),
        (HEAD + "0,10,60,1,n/a,0.1\n", "line 2 has no change"),
        (HEAD.replace(",", ";").replace(";error", " %;error %") + "0;7,5;60;1;25;5\n", "may be one time or several"),
        ("dt_ms,repeats,rate_hz,change,error\n10 110,60,1,0.2,0.1\n", "must be one number"),
        (HEAD + "0,10,60.5,1,0.2,0.1\n", "line 2: repeats must be"),
        (HEAD + "0,-5,5,60,1,0.2,0.1\n", "line 2 has 7 values"),
        (HEAD + '0,"1,500",60,1,0.2,0.1\n', "may be one time or several"),
        (HEAD + "0,10,60,1,25,5\n", "looks like percent"),
        (HEAD + "0,10,60,1,25%,0.05\n", "only one of change and error"),
        (HEAD.replace("input_ms", "input") + "0,10,60,1,0.2,0.1\n", "Head it input_ms"),
        (HEAD.replace("input_ms", "input_us") + "0,10,60,1,0.2,0.1\n", "Unknown column 'input_us'"),
        (HEAD.replace("neuron", "nueron") + "0,10,60,1,0.2,0.1\n", "Did you mean 'neuron'"),
        (HEAD.replace("input", "neuron") + "0,10,60,1,0.2,0.1\n", "both"),
        ("input_ms,change,error,repeats\n0,0.2,0.1,60\n", "no column rate_hz"),
        (
            "cell,dt_ms\n1,10\n",
            "no column change .or ratio, or % of baseline., repeats, rate_hz. It has: cell, dt_ms. For example",
        ),
        (HEAD.replace("change", "ratio") + "0,10,60,1,125,5\n", "looks like percent"),
        (HEAD.replace("change", "ratio") + "0,10,60,1,-0.2,0.1\n", "cannot be negative"),
    ],
)
def test_a_doubtful_table_names_its_problem(text, message, tmp_path):
    with pytest.raises(db.DendbalError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("change", "0.1 0.2 0.6 -0.1 -0.3 -0.2"),
        ("after/before", "1.1 1.2 1.6 0.9 0.7 0.8"),
        ("EPSP (% of baseline)", "110 120 160 90 70 80"),
    ],
)
def test_a_table_of_single_cells(heading, values, tmp_path):
    rows = [f"c{n},{10 if n < 3 else -10},60,1,{value}" for n, value in enumerate(values.split())]
    data = read(tmp_path, "\n".join([f"Cell,dt_ms,repeats,rate_hz,{heading}", *rows[::2], *rows[1::2]]))
    np.testing.assert_allclose([data.change, data.error], [[0.3, -0.2], np.sqrt(np.array([0.07, 0.01]) / 3)])
    assert [protocol.neuron for protocol in data.protocols] == [10 * ms, -10 * ms]


@pytest.mark.thorough
def test_cells_that_each_have_a_timing_of_their_own_get_their_noise_from_the_residuals(tmp_path):
    lags, change = np.array([3, 9, 20, 31]), np.array([0.4, 0.33, 0.11, 0.1])
    rows = "".join(f"{lag},2,1,{1 + share}\n" for lag, share in zip(lags, change, strict=True))
    data = read(tmp_path, f"dt_ms,repeats,rate_hz,ratio\n{rows}")
    found = stdp.fit(data, "pair", "A_plus", starts=1, target="numpy", A_plus=0.2)
    gain = 2 * np.exp(-lags / 16.8)
    residuals = change - gain * (gain @ change) / (gain @ gain)
    assert found.uncertainty["A_plus"] == pytest.approx(np.sqrt(residuals @ residuals / 3 / (gain @ gain)), rel=1e-3)
    assert not data[:2].has_errors and np.isnan(found.E) and "of no change 0.27" in str(found)
    found.to_csv(tmp_path / "fit.csv")
    assert "nan" not in (tmp_path / "fit.csv").read_text() and found.plot()


def test_clamps_and_traces_in_a_table(tmp_path):
    (tmp_path / "a.csv").write_text("t_ms,v_mV\n0,-70\n1,-20\n")
    text = "input_ms,Clamp (mV),voltage_file,repeats,rate_hz,% baseline,SEM (% baseline)\n"
    data = read(tmp_path, text + "0,-30,,5,1,80,4\n0,,a.csv,5,1,90,5")
    np.testing.assert_allclose([data.change, data.error], [[-0.2, -0.1], [0.04, 0.05]])
    assert float(data.protocols[0].voltage) == -0.03 and data.protocols[1].voltage.values[1] == -0.02


def test_shipped_data_keep_their_credits():
    authors = {"sjostrom2001": "Sjöström", "sjostrom2001_trains": "Sjöström", "wang2005": "Wang"}
    for name, author in (authors | {"hayama2013": "Hayama", "ngezahayo2000": "Ngezahayo"}).items():
        assert stdp.read_measurements(name).credit.startswith(author)
    with pytest.raises(db.DendbalError, match="Did you mean 'wang2005'"):
        stdp.read_measurements("wang")
    with pytest.raises(db.DendbalError, match="as many changes"):
        stdp.Measurements(stdp.pairing_grid([1, 2] * ms), [0.1], [0.1])
