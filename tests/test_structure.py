"""Which module may import which. Imports inside functions and under TYPE_CHECKING count."""

import ast
import graphlib
import re
import typing
from importlib.util import resolve_name
from pathlib import Path

from brian_dendbal.support.notices import Kind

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


# Each room imports only from itself and from those before it. A folder's own modules come after its subfolders.
ROOMS = """
    support definition
    circuit.strings circuit.parameters circuit.parts circuit
    plan.parts plan.state plan.form plan
    code.stepwise code.windowed code
    network standalone
    data.readers data plots
    runs.results runs.storage runs.simulating runs.training runs.experiments runs.evaluating runs.batch
    runs.exporting runs measures
    stdp.protocols stdp.shortcuts stdp.engine stdp.fits stdp
    cli __main__
"""


def room_of(module):
    """Its folder, or the module itself if it lies at the top."""
    path = FILES[module].relative_to(ROOT / "brian_dendbal")
    return ".".join(path.parent.parts) or path.stem


def test_each_room_imports_only_those_before_it():
    place = {room: number for number, room in enumerate(ROOMS.split())}
    modules = FILES.keys() - {"brian_dendbal"}
    assert {*map(room_of, modules)} == place.keys()
    upward = [(x, y) for x in modules for y in IMPORTS[x] & modules if place[room_of(y)] > place[room_of(x)]]
    assert upward == []


def test_the_definition_imports_nothing_of_the_package():
    imports = set().union(*(IMPORTS[module] for module in FILES if room_of(module) == "definition"))
    assert imports == {"math", "numpy"}


def test_training_needs_no_plotting_even_through_other_modules():
    reached = {"brian_dendbal.runs.training.train"}
    while new := {name for module in reached for name in IMPORTS.get(module, ())} - reached:
        reached |= new
    assert "h5py" in reached and not [name for name in reached if name.startswith("matplotlib")]


def test_only_one_module_knows_earlier_formats():
    knowing = [path.name for path in FILES.values() if re.search(r"(?i)\b(format|release) \d", path.read_text())]
    assert knowing == ["migrations.py"]


def test_every_warning_is_a_notice_that_the_manual_names():
    assert [path.name for path in FILES.values() if ".warning(" in path.read_text()] == ["notices.py"]
    manual = (ROOT / "docs/troubleshooting.md").read_text()
    assert [kind for kind in typing.get_args(Kind) if f"`{kind}`" not in manual] == []


def test_only_one_module_uses_brian2_s_private_names():
    private = (
        r"main_queue|_pushspikes|_connect_called|_registered_var|\._code_objects|__instances__|_ptr_array|_random_gen"
    )
    sources = [path for path in ROOT.glob("brian_dendbal/**/*") if path.suffix in (".py", ".cpp", ".h")]
    assert [path.name for path in sources if re.search(private, path.read_text())] == ["brian_compat.py"]
