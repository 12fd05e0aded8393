import csv
import json

import numpy as np
import pytest

from brian_dendbal.cli import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_train_info_plot_and_resume(capsys, tmp_path):
    assert (
        main(
            [
                "train",
                "bars",
                "--scheme",
                "somatic",
                "--scale",
                "0.01",
                "--seed",
                "2",
                "--set",
                "p=0.4",
                "--set",
                "rate=20Hz",
                "--out",
                "a/run.h5",
            ]
        )
        == 0
    )
    assert "loss" in capsys.readouterr().err  # The progress bar.
    assert main(["resume", "a/run.h5", "--more-images", "500"]) == 0
    capsys.readouterr()
    assert main(["info", "a/run.h5", "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert (info["steps"], info["seed"], info["parameters"]["p"]) == (1_050_000, 2, 0.4)
    assert info["loss"] == info["loss_curve"][-1] < 0.3 * info["loss_curve"][0]
    assert info["rate_hz"] == pytest.approx(20, rel=0.1)
    assert main(["plot", "a/run.h5", "a/run.h5", "--out", "run.png"]) == 0
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train bars --set neuron=4 --out x.h5", "Did you mean 'neurons'"),
        ("train bars --set p=0.1 dt=3 --out x.h5", "with its unit"),
        ("train bars --set dt --out x.h5", "NAME=VALUE"),
        ("train bars --set p=0 --set p=1 --out x.h5", "twice"),
        ("train bars --set seed=1 --out x.h5", "argument of its own"),
        ("train bars --scale -1 --out x.h5", "scale must be"),
        ("train bars --out taken.png", "already exists"),
        ("train bars --out taken.png/x.h5", "not a writable folder"),
        ("train mnist --data nowhere --out x.h5", "nowhere"),
        ("train custom --out x.h5", "--data"),
        ("sweep bars --vary p=0,1 --set p=1 --out x", "twice"),
        ("sweep bars --seeds 0 --out x", "seeds must be"),
        ("info taken.png", "not a run file"),
        ("resume x.h5", "no run file"),
        ("plot x.h5 --out x.doc", "picture format"),
        ("stdp --out taken.png", "already exists"),
        ("stdp --set Tau=3ms", "Did you mean 'tau'"),
        ("stdp --scheme analytic", "no local rule"),
    ],
)
def test_bad_input_is_refused_before_any_work(command, message, capsys, tmp_path):
    (tmp_path / "taken.png").write_text("mine")
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["taken.png"]
    assert (tmp_path / "taken.png").read_text() == "mine"


@pytest.mark.parametrize(
    "command",
    [
        "train bars --scheme somatic --scheme analytic --out x.h5",
        "sweep bars --scheme somatic --out x --scheme=analytic",
        "train bars --seed 0 --seed 1 --out x.h5",
        "sweep bars --slurm time=5 --slurm mem=2G --out x",
        "stdp --weight F --weight W",
        "export x.h5 --out a --out b",
    ],
)
def test_an_option_with_two_values_is_refused(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main(command.split())
    assert ended.value.code == 2 and "is given twice" in capsys.readouterr().err


def test_stdp_gives_fig_2h_without_a_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("CXX", "none")
    assert (
        main(["stdp", "--set", "F=0.4", "--set", "W=-0.2", "--set", "tau=5ms", "--csv", "a.csv", "--out", "a.png"]) == 0
    )
    assert (tmp_path / "a.csv").read_text().startswith("dt_j_ms,dt_k_ms,dF\n")
    j, k, dF = np.loadtxt("a.csv", delimiter=",", skiprows=1).T
    wanted = 0.1 / (1 - np.exp(-0.04)) * (np.exp(-np.abs(j) / 5) - 0.4 - 0.5 * np.exp(-np.abs(j - k) / 5))
    assert len(dF) == 81 * 81 and np.abs(dF - wanted).max() < 1e-6 * np.abs(wanted).max()


@pytest.mark.thorough
def test_the_demo_shows_the_paper_s_result(tmp_path):
    assert main(["demo", "--out", "demo"]) == 0
    with open("demo/demo.csv") as file:
        somatic, dendritic = csv.DictReader(file)
    assert float(dendritic["loss"]) < 0.75 * float(somatic["loss"]) and (tmp_path / "demo/demo.png").exists()
    assert (somatic["single_bars"], dendritic["single_bars"]) == ("0", "16")
