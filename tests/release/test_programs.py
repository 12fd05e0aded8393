"""Each release's program, which uses all of its public names, runs as it was written."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PROGRAMS = {"0.1.0": HERE / "program.py"} | {release: HERE / release / "program.py" for release in ("0.2.0", "0.3.0")}
# Runs a program statement by statement, and writes down those whose assertion fails.
RUNNER = """
import ast, json, pathlib, sys
path = pathlib.Path(sys.argv.pop())
text, names, failed = path.read_text(), {"__name__": "__main__", "__file__": str(path)}, []
for statement in ast.parse(text).body:
    try:
        exec(compile(ast.Module([statement], []), str(path), "exec"), names)
    except AssertionError:
        failed.append(ast.get_source_segment(text, statement))
pathlib.Path("failed.json").write_text(json.dumps(failed))
"""


@pytest.mark.thorough
@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_program_runs(release, tmp_path):
    ended = subprocess.run([sys.executable, PROGRAMS[release]], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


@pytest.mark.thorough
def test_the_program_of_0_1_0_meets_only_the_corrected_default(tmp_path):
    """One line expects the custom task's noise to be 0.1 by default. test_release.py tests that correction."""
    command = [sys.executable, "-c", RUNNER, PROGRAMS["0.1.0"]]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert json.loads((tmp_path / "failed.json").read_text()) == [
        'assert float(table("grid/summary.csv")[0]["loss"]) == db.load("custom.h5").loss'
    ]
