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
        ("1,2,3\n4,5,6\n", "no column headed 'change'"),
        (HEAD, "from 1 to 500 rows"),
        (HEAD + "0,10,60,1,0.2,0.1\n" * 501, "from 1 to 500 rows"),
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
    ],
)
def test_a_doubtful_table_names_its_problem(text, message, tmp_path):
    with pytest.raises(db.DendbalError, match=message):
        read(tmp_path, text)


def test_shipped_data_keep_their_credits():
    for name, author in {"sjostrom2001": "Sjöström", "wang2005": "Wang", "hayama2013": "Hayama"}.items():
        assert stdp.read_measurements(name).credit.startswith(author)
    with pytest.raises(db.DendbalError, match="Did you mean 'wang2005'"):
        stdp.read_measurements("wang")
    with pytest.raises(db.DendbalError, match="as many changes"):
        stdp.Measurements(stdp.pairing_grid([1, 2] * ms), [0.1], [0.1])
