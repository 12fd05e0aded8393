"""Which module may import which. Imports inside functions and under TYPE_CHECKING count."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parent.parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("brian_dendbal/**/*.py")
}


def imported_by(module):
    path = FILES[module]
    package = ".".join(path.parent.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{base}.{alias.name}") in FILES else base for alias in node.names)


IMPORTS = {module: set(imported_by(module)) for module in FILES}


def test_no_imports_form_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())  # Raises an error that names the circle.
    assert order.index("brian_dendbal.errors") < order.index("brian_dendbal") < order.index("brian_dendbal.cli")


def test_runs_need_no_plotting_even_through_other_modules():
    reached = {module for module in FILES if module.startswith("brian_dendbal.runs")}
    while new := {name for module in reached for name in IMPORTS.get(module, ())} - reached:
        reached |= new
    assert "h5py" in reached
    assert [name for name in reached if name.startswith(("brian_dendbal.plots", "matplotlib"))] == []
