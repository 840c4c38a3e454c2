"""Reads the declarations of tomostep.h, which keeps to a simple C."""

import re
from dataclasses import dataclass
from pathlib import Path

HANDLES = ("tomostep_geometry", "tomostep_data", "tomostep_session")


@dataclass(frozen=True)
class Variable:
    name: str
    base: str
    is_pointer: bool


@dataclass(frozen=True)
class Function:
    result: Variable
    parameters: list[Variable]


def _variable(declaration: str) -> Variable:
    *qualified, name = declaration.replace("*", " ").split()
    return Variable(name, qualified[-1], "*" in declaration)


def _function(head: str, parameters: str) -> Function:
    listed = [] if parameters == "void" else parameters.split(",")
    return Function(_variable(head), [_variable(parameter) for parameter in listed])


class Header:
    def __init__(self, path: Path) -> None:
        code = re.sub(r"/\*.*?\*/|//[^\n]*", "", path.read_text(), flags=re.DOTALL)
        defined = re.findall(r"#define TOMOSTEP_(\w+) (-?\d+)", code)
        self.constants = {name: int(value) for name, value in defined}
        self.structs = {
            name: [_variable(field) for field in body.split(";")[:-1]]
            for name, body in re.findall(r"typedef struct (\w+) \{(.*?)\}", code, re.DOTALL)
        }
        self.callbacks = {
            name: _function(f"{result} {name}", parameters)
            for result, name, parameters in re.findall(
                r"typedef (\w+) \(\*(\w+)\)\((.*?)\);", code, re.DOTALL
            )
        }
        self.functions = {
            _variable(head).name: _function(head, parameters)
            for head, parameters in re.findall(
                r"^([\w *]+tomostep_\w+)\(([^()]*)\);", code, re.MULTILINE
            )
        }
