"""Which module may import which. Imports inside functions and under TYPE_CHECKING count."""

import ast
import graphlib
import re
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
    assert order.index("brian_dendbal.support.errors") < order.index("brian_dendbal.cli")


def test_runs_need_no_plotting_even_through_other_modules():
    reached = {module for module in FILES if module.startswith("brian_dendbal.runs")}
    while new := {name for module in reached for name in IMPORTS.get(module, ())} - reached:
        reached |= new
    assert "h5py" in reached
    assert [name for name in reached if name.startswith(("brian_dendbal.plots", "matplotlib"))] == []


def reached_from(package):
    reached = {module for module in FILES if module.startswith(f"brian_dendbal.{package}")}
    while new := {name for module in reached for name in IMPORTS.get(module, ())} - reached:
        reached |= new
    return {name.removeprefix("brian_dendbal.") for name in reached if name in FILES}


def test_each_stage_knows_only_those_before_it():
    later = ["network", "standalone", "runs", "stdp", "exporting", "cli"]
    for stage in ("description", "network", "standalone"):
        later = [name for name in later if name != stage]
        assert not [name for name in reached_from(stage) if name.startswith(tuple(later))], stage


def test_the_definition_needs_no_speed_trick():
    assert not [name for name in reached_from("network.stepwise") if "windowed" in name or "tied" in name]


def test_only_one_module_uses_brian2_s_private_names():
    private = (
        r"main_queue|_pushspikes|_connect_called|_registered_var|\._code_objects|__instances__|_ptr_array|_random_gen"
    )
    sources = [path for path in ROOT.glob("brian_dendbal/**/*") if path.suffix in (".py", ".cpp", ".h")]
    assert [path.name for path in sources if re.search(private, path.read_text())] == ["brian_compat.py"]
