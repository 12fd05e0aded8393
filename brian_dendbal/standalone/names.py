"""Say which of a user's names has made a build fail."""

import re
import subprocess
from pathlib import Path

from ..plan.parts.plan import Plan
from ..support.errors import DendbalError
from ..support.process_signals import sheltered

# C++'s keywords, and the types and functions of generated code, which a variable of the same name would hide.
_TAKEN = re.compile(
    "alignas|alignof|and_eq|asm|auto|bitand|bitor|bool|case|catch|char|char16_t|char32_t|compl|const|const_cast|"
    "constexpr|decltype|default|delete|do|double|dynamic_cast|enum|explicit|export|extern|false|float|friend|goto|"
    "inline|long|mutable|namespace|new|noexcept|not_eq|nullptr|operator|or_eq|private|protected|public|register|"
    "reinterpret_cast|short|signed|sizeof|static|static_assert|static_cast|struct|switch|template|this|thread_local|"
    "throw|true|typedef|typeid|typename|union|unsigned|using|virtual|void|volatile|wchar_t|xor|xor_eq|"
    "int32_t|int64_t|size_t|int_|fabs|fmod|pow"
)


def _users_names(plan: Plan) -> set[str]:
    """The names of all constants, variables and temporaries in a network's strings."""
    strings = [each.neuron for each in plan.populations if each.neuron]
    strings += [dendrites.strings for each in plan.neurons for dendrites in each.dendrites.values()]
    strings += [each.rule for each in plan.projections]
    return {name for each in strings for name in (*each.lines, *each.written, *each.reads)}


def check_cpp_names(plan: Plan, compiler: list[str], source: Path) -> None:
    """Raise an error if a name is a keyword, or a macro of the source's headers, such as `new` or `errno`."""
    with sheltered():
        listing = subprocess.run([*compiler, "-dM", "-E", source], cwd=source.parent, capture_output=True, text=True)
    # A macro with arguments, or one that stands for itself, leaves a variable alone.
    macros = {name for name, text in re.findall(r"(?m)^#define (\w+) (.*)", listing.stdout) if text != name}
    for name in sorted(_users_names(plan)):
        if name in macros or _TAKEN.fullmatch(name):
            raise DendbalError(f"'{plan.name}' cannot use the name '{name}', which has a meaning in C++. Rename it.")


def name_too_long(plan: Plan) -> DendbalError:
    """The error for a network whose generated files cannot be named."""
    longest = max([*plan.circuit.parts(), *_users_names(plan)], key=len)
    return DendbalError(f"The name '{longest[:30]}...' is too long: generated files are named after it. Shorten it.")
