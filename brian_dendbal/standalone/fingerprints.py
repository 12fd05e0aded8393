"""Digests of values and of files, from which the build cache makes its keys."""

import hashlib
from collections.abc import Mapping, Set
from dataclasses import fields, is_dataclass
from pathlib import Path

import brian2
import numpy as np
import sympy
from brian2 import Function, TimedArray, get_dimensions

from ..support import brian_compat
from .user_code import cpp_implementation


def fingerprint(value: object) -> str:
    """A digest of a nested value. Fields of a dataclass that its repr leaves out are left out here too."""
    return hashlib.sha256(repr(_exactly(value)).encode()).hexdigest()


def _exactly(value: object) -> object:
    """The value in types whose repr is exact. That of an array or a quantity drops elements and digits."""
    if isinstance(value, np.ndarray | np.generic):
        array = np.asarray(value)
        content = _exactly(array.tolist()) if array.dtype.hasobject else hashlib.sha256(array.tobytes()).hexdigest()
        return array.dtype.str, array.shape, content, get_dimensions(value)
    if isinstance(value, TimedArray):
        return _exactly(["TimedArray", value.values, value.dim, value.dt])
    if isinstance(value, Function):
        return _exactly(_parts_of(value))
    if is_dataclass(value):
        return type(value).__name__, _exactly({x.name: getattr(value, x.name) for x in fields(value) if x.repr})
    if isinstance(value, Mapping):
        return {name: _exactly(value[name]) for name in sorted(value, key=repr)}
    if isinstance(value, Set):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return [_exactly(item) for item in value]
    return value


def _parts_of(function: Function) -> list[object]:
    """All of a function that bears on C++ code."""
    implementation = cpp_implementation(function)
    if implementation is None:
        return ["no C++"]
    calling = [*brian_compat.signature_of(function), str(function.sympy_func)]  # SymPy may simplify a call.
    code = [implementation.name, implementation.get_code(None), implementation.get_namespace(None)]
    return [calling, code, implementation.dependencies, implementation.compiler_kwds]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def source_digest(package: Path) -> str:
    """A digest of the names and contents of all code in `package`, and of the libraries that generate C++ from it."""
    files = [path for path in package.rglob("*") if path.suffix in (".py", ".cpp", ".h") and path.is_file()]
    contents = {str(path.relative_to(package)): file_digest(path) for path in files}
    return fingerprint([contents, brian2.__version__, sympy.__version__, np.__version__])
