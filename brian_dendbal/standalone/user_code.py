"""Collect the C++ code of users' functions, the headers that it includes, and the compiler flags that it needs."""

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
# Brian2's default flags. They cannot be read from Brian2, as a user's `+=` on the preference changes that very list.
_BRIANS_FLAGS = re.compile(r"-w|-O3|-ffast-math|-fno-finite-math-only|-m(arch|cpu|tune)=native|-std=.*")
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*(?P<header>"[^"\n]+"|<[^>\n]+>)', re.MULTILINE)
_PRAGMA_ONCE = re.compile(r"^[ \t]*#[ \t]*pragma[ \t]+once\b", re.MULTILINE)

CompilerKeywords = Mapping[str, Any]  # A function's `compiler_kwds`.


def is_users_function(value: object) -> bool:
    """Whether it is a Function with a user's code: not one of Brian2's own, a TimedArray or a BinomialFunction."""
    if not isinstance(value, Function) or type(value).__module__.startswith("brian2.input."):
        return False
    return all(value is not function for function in DEFAULT_FUNCTIONS.values())


def cpp_implementation(function: Function) -> FunctionImplementation | None:
    """Return a function's C++ implementation, or None if it has none."""
    try:
        return function.implementations["cpp"]
    except KeyError:
        return None


def implementations_in(namespace: Mapping[str, Any]) -> Iterator[FunctionImplementation]:
    """Yield the C++ implementations of the user's functions in `namespace`, each after those that it depends on."""
    for function in filter(is_users_function, namespace.values()):
        implementation = cpp_implementation(function)
        if implementation is not None:
            yield from implementations_in(implementation.dependencies or {})
            yield implementation


def includes_of(implementations: Iterable[FunctionImplementation]) -> str:
    """Return C++ text that includes every header which these functions, or the preferences, bring into a build."""
    headers = list(prefs["codegen.cpp.headers"])
    codes: list[str] = []
    for implementation in implementations:
        headers += implementation.compiler_kwds.get("headers", [])
        code = implementation.get_code(None) or ""
        if isinstance(code, Mapping):
            codes.extend(code.values())
        else:
            codes.append(code)
    return "\n".join([*(f"#include {header}" for header in headers), *codes])


def folders(kind: str, requests: Iterable[CompilerKeywords]) -> list[str]:
    """Return the folders of one `kind`, such as "include_dirs", that the preferences and the functions name.

    They are made absolute, because the compiler runs in another folder.
    """
    named = list(prefs[f"codegen.cpp.{kind}"])
    for request in requests:
        named.extend(request.get(kind, ()))
    return list(dict.fromkeys(map(os.path.abspath, named)))


def requested_flags(requests: Sequence[CompilerKeywords]) -> list[str]:
    """Return the flags for the folders, libraries and macros that the functions and Brian2's preferences ask for."""
    flags = [flag + folder for kind, flag in _FOLDER_FLAGS.items() for folder in folders(kind, requests)]
    from_preferences = {kind: prefs[f"codegen.cpp.{kind}"] for kind in ("libraries", "define_macros")}
    for request in (*requests, from_preferences):
        flags += [f"-l{library}" for library in request.get("libraries", ())]
        for name, value in request.get("define_macros", ()):
            flags.append(f"-D{name}" if value is None else f"-D{name}={value}")
    return [*dict.fromkeys(flags), *shlex.split(" ".join(prefs["codegen.cpp.extra_link_args"]))]


def added_compile_flags() -> list[str]:
    """Return the user's compiler flags. Brian2's defaults are left out, as they would undo DENDBAL_CPU_FLAGS."""
    flags = prefs["codegen.cpp.extra_compile_args"]
    if flags is None:
        flags = prefs["codegen.cpp.extra_compile_args_gcc"]
    return [flag for flag in shlex.split(" ".join(flags)) if not _BRIANS_FLAGS.fullmatch(flag)]


def with_headers_pasted(code: str, include_dirs: Sequence[str]) -> tuple[str, list[str]]:
    """Replace each #include "name" by that file's text. Also return the other headers, to be included earlier.

    Code objects that share a translation unit each have a namespace. The compiler would read a header with
    `#pragma once` into the first of these only, and a system header works in none.
    """
    other_headers: list[str] = []

    def paste(text: str, open_files: list[Path]) -> str:
        """Paste headers into `text`. `open_files` is the chain of headers that has led to it."""

        def replacement(line: re.Match[str]) -> str:
            header = line["header"]
            search_path = [str(open_files[-1].parent), *include_dirs] if open_files else include_dirs
            path = _find_header(header, search_path)
            if path is None:
                other_headers.append(header)
                return line[0]
            if path in open_files:  # The headers include each other.
                return ""
            return paste(_read_with_guard(path), [*open_files, path])

        return _INCLUDE.sub(replacement, text)

    return paste(code, []), other_headers


def _find_header(header: str, search_path: Sequence[str]) -> Path | None:
    """Find a header in quotes in the first folder that has it. A header in angle brackets is not looked for."""
    if header.startswith('"'):
        for folder in search_path:
            path = Path(folder, header[1:-1])
            if path.is_file():
                return path.resolve()
    return None


def _read_with_guard(header: Path) -> str:
    """Read a header's text, with an include guard in place of `#pragma once`."""
    text, count = _PRAGMA_ONCE.subn("", header.read_text(encoding="utf-8-sig", errors="replace"))
    if not count:
        return f"{text}\n"
    guard = f"DENDBAL_ONCE_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return f"#ifndef {guard}\n#define {guard}\n{text}\n#endif\n"
