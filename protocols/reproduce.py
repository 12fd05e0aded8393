"""Run every protocol, then draw every figure. Stop it at any time: the same command goes on.

Other options, such as --data, --scale, --paper, --jobs and --slurm, go to each training protocol.
"""

import subprocess
import sys
from pathlib import Path

from experiment import ROOT, tables_option

parser = tables_option(__doc__)
parser.add_argument("--out", type=Path, default=ROOT / "figures", help="where the figures go")
parser.add_argument("--pdf", action="store_true", help="also write PDF files")
options, passed_on = parser.parse_known_args()

failed = []
for script in [*sorted(ROOT.glob("protocols/*.py")), *sorted(ROOT.glob("figures/*.py"))]:
    if script.stem in ("experiment", "reproduce", "drawing"):
        continue
    if script.parent.name == "figures":
        arguments = ["--out", str(options.out), *["--pdf"] * options.pdf]
    else:
        arguments = [] if script.stem.startswith("stdp") else passed_on
    print(f"== {script.relative_to(ROOT)}", flush=True)
    try:
        status = subprocess.call([sys.executable, script, "--tables", options.tables, *arguments])
    except KeyboardInterrupt:
        sys.exit(130)
    if status == 2:  # Wrong usage would be the same for all the others.
        sys.exit(status)
    failed += [script.name] * bool(status)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
