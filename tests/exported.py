"""Run an exported script, and read what its objects hold afterwards."""

import ast
import dataclasses
import json
import re
import subprocess
import sys

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np

import brian_dendbal as db
from brian_dendbal.plan.state.users_state import as_stored

# It is appended to a script. It collects every variable of every group, and the spikes. It copies them, since from
# Brian2 2.10 on the memory of a synaptic variable is freed with its group.
READER = """
found = {"spikes.i": np.array(spikes.i), "spikes.t": np.array(spikes.t_)} if "spikes" in globals() else {}
for part, made in list(globals().items()):
    if isinstance(made, (b2.NeuronGroup, b2.Synapses)):
        lines = [line for line in made.equations.values() if line.type != "subexpression"]
        names = [line.varname for line in lines if "linked" not in line.flags]
        if getattr(made, "event_driven", None):
            names += ["lastupdate", *made.event_driven.diff_eq_names]
        found |= {f"{part}.{name}": np.array(made.variables[name].get_value(), ndmin=1) for name in names}
"""
WITHOUT_THE_PACKAGE = "import sys; sys.modules['brian_dendbal'] = None\n"


def run_here(script, steps):
    """On the numpy target in this process, for the given number of steps, and without the picture."""
    text = script.read_text().partition("\nplt.")[0]
    text, count = re.subn(r"network\.run\(.*?,", f"network.run({steps}*b2.defaultclock.dt,", text)
    assert count == 1
    names = {"__file__": str(script)}
    exec(text + READER, names)
    plt.close("all")
    b2.defaultclock.dt = 0.1 * b2.ms
    return names["found"]


def run_apart(script, target):
    """Unchanged, in a process that cannot import the package."""
    choice = "set_device('cpp_standalone')" if target == "cpp_standalone" else f"prefs.codegen.target = '{target}'"
    program = (
        f"{WITHOUT_THE_PACKAGE}import brian2; brian2.{choice}\n"
        "brian2.prefs.devices.cpp_standalone.extra_make_args_unix = ['-j2']\n"
        f"__file__ = {json.dumps(str(script))}\nexec(open(__file__).read())\n{READER}\nnp.savez('found.npz', **found)"
    )
    ended = subprocess.run([sys.executable, "-c", program], cwd=script.parent, capture_output=True, text=True)
    assert ended.returncode == 0 and "WARNING" not in ended.stderr, ended.stderr
    return dict(np.load(script.parent / "found.npz"))


def as_state(found, config, like, shapes=None):
    """Those of the script's variables that a model's state has, under its keys and in its shapes."""
    keys = config.state_keys(shapes or config.input_shapes((len(like["D"]),)))
    renamed = keys.for_users({key.replace("decoder.D", "D"): array for key, array in found.items()})
    stored = as_stored(like)
    return {
        key: in_shape(renamed[key], like[key].shape, getattr(stored[key], "indices", None))
        for key in like.keys() & renamed.keys()
    }


def in_shape(flat, shape, existing):
    """Brian2's flat values as a dense array. `existing` has the places of a sparse part's."""
    full = np.zeros((np.prod(shape, dtype=int), *flat.shape[1:]), flat.dtype)
    full[slice(None) if existing is None else existing] = flat
    return full.reshape((*shape, *flat.shape[1:]), order="F")


def without_squash(value):
    """A scheme or a circuit with the grammar's function written out as x/(1 + x*x)."""
    if isinstance(value, str):
        while (start := value.rfind("squash(")) >= 0:
            end = next(n + 1 for n in range(start + 7, len(value)) if _is_balanced(value[start + 6 : n + 1]))
            argument = value[start + 6 : end]
            value = f"{value[:start]}({argument}/(1.0 + {argument}**2)){value[end:]}"
        return value
    if isinstance(value, tuple | list):
        return type(value)(map(without_squash, value))
    if isinstance(value, dict):
        return {key: without_squash(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, db.Poisson):
        return dataclasses.replace(
            value, **{x.name: without_squash(getattr(value, x.name)) for x in dataclasses.fields(value)}
        )
    return value


def _is_balanced(text):
    return text.count("(") == text.count(")")


def imported_by(script):
    tree = ast.parse(script.read_text())
    modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    return {module.partition(".")[0] for module in modules}
