"""Writes all that is made from the header and from the library's option table.

python tools/generate.py LIBTOMOSTEP.so
"""

import os
import sys
from pathlib import Path

import abi
from c_header import HANDLES, Function, Header, Variable

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "Made from tomostep.h by `make generate`."

# Each C type in ctypes and in Julia.
TYPES = {
    "void": ("None", "Cvoid"),
    "char": ("c_char", "Cchar"),
    "int32_t": ("c_int32", "Int32"),
    "uint16_t": ("c_uint16", "UInt16"),
    "uint32_t": ("c_uint32", "UInt32"),
    "uint64_t": ("c_uint64", "UInt64"),
    "size_t": ("c_size_t", "Csize_t"),
    "float": ("c_float", "Cfloat"),
    "double": ("c_double", "Cdouble"),
} | dict.fromkeys(HANDLES, ("c_void_p", "Ptr{Cvoid}"))


def class_name(name: str) -> str:
    return name.removeprefix("tomostep_").title().replace("_", "")


def fixed_constants(header: Header) -> list[str]:
    """Bindings read option keys and the version from the library that they load."""
    return [
        f"{name} = {value}"
        for name, value in header.constants.items()
        if not name.startswith(("OPTION_", "VERSION_"))
    ]


def python_layer(header: Header) -> str:
    def ctype(variable: Variable) -> str:
        if variable.is_pointer:
            return "c_char_p" if variable.base == "char" else "c_void_p"
        return TYPES[variable.base][0] if variable.base in TYPES else class_name(variable.base)

    def signature(function: Function) -> str:
        return ", ".join(map(ctype, [function.result, *function.parameters]))

    lines = [f'"""{NOTICE}"""', "", "from ctypes import *", "from typing import Any", ""]
    lines += fixed_constants(header)
    for name, fields in header.structs.items():
        lines += ["", "", f"class {class_name(name)}(Structure):", "    _fields_ = ["]
        lines += [*(f'        ("{field.name}", {ctype(field)}),' for field in fields), "    ]"]
    lines += ["", ""]
    lines += [f"{class_name(n)} = CFUNCTYPE({signature(f)})" for n, f in header.callbacks.items()]
    lines += ["", "# The result, and then the parameters.", "FUNCTIONS: dict[str, list[Any]] = {"]
    lines += [f'    "{name}": [{signature(f)}],' for name, f in header.functions.items()]
    return "\n".join([*lines, "}", ""])


def julia_layer(header: Header) -> str:
    def jtype(variable: Variable) -> str:
        if variable.base in header.callbacks:
            return "Ptr{Cvoid}"
        if variable.base == "char" and variable.name in ("path", "name"):
            return "Cstring"
        base = TYPES[variable.base][1] if variable.base in TYPES else class_name(variable.base)
        return f"Ptr{{{base}}}".replace("Cchar", "UInt8") if variable.is_pointer else base

    lines = [f"# {NOTICE}", "", "module Raw", ""]
    lines += ["library = if Sys.iswindows()", '    "tomostep.dll"', "elseif Sys.isapple()"]
    lines += ['    "libtomostep.dylib"', "else", '    "libtomostep.so.0"', "end", ""]
    lines += ["# Read at each load: a precompiled package would keep the first path that it saw."]
    lines += ['__init__() = global library = get(ENV, "TOMOSTEP_LIBRARY", library)', ""]
    lines += [f"const {constant}" for constant in fixed_constants(header)]
    for name, fields in header.structs.items():
        lines += ["", f"struct {class_name(name)}"]
        lines += [*(f"    {field.name}::{jtype(field)}" for field in fields), "end"]
    for name, function in header.functions.items():
        names = ", ".join(parameter.name for parameter in function.parameters)
        typed = ", ".join(f"{p.name}::{jtype(p)}" for p in function.parameters)
        lines += ["", f"{name.removeprefix('tomostep_')}({names}) ="]
        lines += [f"    @ccall library.{name}({typed})::{jtype(function.result)}"]
    return "\n".join([*lines, "", "end", ""])


def options_page() -> str:
    sys.path.insert(0, str(ROOT / "bindings/python/src"))
    import tomostep

    lines = [(ROOT / "tools/options-introduction.md").read_text().rstrip()]
    for scope in ("geometry", "data", "session"):
        lines += ["", f"## Options of the {scope}", ""]
        lines += ["| Option | Key | Accepts | Default | Meaning |", "|---|---|---|---|---|"]
        for name, option in tomostep.OPTIONS.items():
            if option.scope == scope:
                flag = f"`{name.replace('_', '-')}`"
                cells = flag, str(option.key), option.accepts, option.default, option.description
                lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join([*lines, ""])


# In this order: the last loads the library through the first.
GENERATED = {
    "bindings/python/src/tomostep/_raw.py": python_layer,
    "bindings/julia/src/Raw.jl": julia_layer,
    "docs/options.md": lambda _: options_page(),
}


def main(library: str) -> None:
    os.environ["TOMOSTEP_LIBRARY"] = library
    header = ROOT / "include/tomostep.h"
    for path, make in GENERATED.items():
        (ROOT / path).write_text(make(Header(header)))
    abi.extend_baseline(header)


if __name__ == "__main__":
    main(*sys.argv[1:])
