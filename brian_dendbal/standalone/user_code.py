"""The C++ that users bring: their functions, the headers that these include, and what they ask of the compiler."""

import hashlib
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from brian2 import DEFAULT_FUNCTIONS, Function, prefs
from brian2.core.functions import FunctionImplementation

_FOLDER_FLAGS = {"include_dirs": "-I", "library_dirs": "-L", "runtime_library_dirs": "-Wl,-rpath,"}
# Brian2's defaults, written out: its own list is the preference's value, which `+=` changes in place.
_BRIANS_FLAGS = re.compile(r"-w|-O3|-ffast-math|-fno-finite-math-only|-m(arch|cpu|tune)=native|-std=.*")
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*(?P<header>"[^"\n]+"|<[^>\n]+>)', re.MULTILINE)
_PRAGMA_ONCE = re.compile(r"^[ \t]*#[ \t]*pragma[ \t]+once\b", re.MULTILINE)

Request = Mapping[str, Any]  # A function's `compiler_kwds`.


def is_users_function(value: object) -> bool:
    """Whether it is a Function whose code is not Brian2's. That of a TimedArray or a BinomialFunction is."""
    if not isinstance(value, Function) or type(value).__module__.startswith("brian2.input."):
        return False
    return all(value is not function for function in DEFAULT_FUNCTIONS.values())


def cpp_implementation(function: Function) -> FunctionImplementation | None:
    try:
        return function.implementations["cpp"]
    except KeyError:
        return None


def implementations_in(namespace: Mapping[str, Any]) -> Iterator[FunctionImplementation]:
    """The C++ of the user's functions in `namespace`, and of those that they depend on."""
    for function in filter(is_users_function, namespace.values()):
        implementation = cpp_implementation(function)
        if implementation is not None:
            yield from implementations_in(implementation.dependencies or {})
            yield implementation


def includes_of(implementations: Iterable[FunctionImplementation]) -> str:
    """C++ text that includes every header which these functions, or the preferences, bring into a build."""
    headers = list(prefs["codegen.cpp.headers"])
    codes: list[str] = []
    for implementation in implementations:
        headers += implementation.compiler_kwds.get("headers", [])
        code = implementation.get_code(None) or ""
        codes += code.values() if isinstance(code, Mapping) else [code]
    return "\n".join([*(f"#include {header}" for header in headers), *codes])


def folders(kind: str, requests: Iterable[Request]) -> list[str]:
    """The `include_dirs`, or the like, of the preferences and of functions. The compiler runs in another folder."""
    named = [*prefs[f"codegen.cpp.{kind}"], *(folder for request in requests for folder in request.get(kind, ()))]
    return list(dict.fromkeys(map(os.path.abspath, named)))


def requested_flags(requests: Sequence[Request]) -> list[str]:
    """What functions and Brian2's preferences ask of the compiler and the linker."""
    flags = [flag + folder for kind, flag in _FOLDER_FLAGS.items() for folder in folders(kind, requests)]
    preferred = {kind: prefs[f"codegen.cpp.{kind}"] for kind in ("libraries", "define_macros")}
    for request in (*requests, preferred):
        flags += [f"-l{library}" for library in request.get("libraries", ())]
        for name, value in request.get("define_macros", ()):
            flags.append(f"-D{name}" if value is None else f"-D{name}={value}")
    return [*dict.fromkeys(flags), *shlex.split(" ".join(prefs["codegen.cpp.extra_link_args"]))]


def added_compile_flags() -> list[str]:
    """The flags that the user has added to Brian2's own. Brian2's would undo DENDBAL_CPU_FLAGS."""
    flags = prefs["codegen.cpp.extra_compile_args"]
    if flags is None:
        flags = prefs["codegen.cpp.extra_compile_args_gcc"]
    return [flag for flag in shlex.split(" ".join(flags)) if not _BRIANS_FLAGS.fullmatch(flag)]


def with_headers_pasted(code: str, include_dirs: Sequence[str]) -> tuple[str, list[str]]:
    """Replace each #include "name" by that file's text. Also returns the other headers, which must be read earlier.

    Code objects that share a translation unit each have a namespace. The compiler would read a header with
    `#pragma once` into the first of these only, and a system header works in none.
    """
    others: list[str] = []

    def pasted(text: str, open_files: list[Path]) -> str:
        def replacement(line: re.Match[str]) -> str:
            header = line["header"]
            beside = [str(file.parent) for file in open_files[-1:]]
            places = [*beside, *include_dirs] if header.startswith('"') else []
            found = [path.resolve() for place in places if (path := Path(place, header[1:-1])).is_file()]
            if not found:
                others.append(header)
                return line[0]
            if found[0] in open_files:
                return ""
            return pasted(_guarded(found[0]), [*open_files, found[0]])

        return _INCLUDE.sub(replacement, text)

    return pasted(code, []), others


def _guarded(header: Path) -> str:
    """A header's text, with an include guard in place of `#pragma once`."""
    text, count = _PRAGMA_ONCE.subn("", header.read_text(encoding="utf-8-sig", errors="replace"))
    if not count:
        return f"{text}\n"
    guard = f"DENDBAL_ONCE_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return f"#ifndef {guard}\n#define {guard}\n{text}\n#endif\n"
