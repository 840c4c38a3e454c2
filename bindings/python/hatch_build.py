"""Compiles the library and puts it in the wheel. TOMOSTEP_LIBRARY names one to use instead."""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parents[2]
NAMES = {".so": "libtomostep.so", ".dylib": "libtomostep.dylib", ".dll": "tomostep.dll"}


def compile_library() -> str:
    import cmake

    built = subprocess.check_output(
        ["cargo", "build", "--release", "--locked", "--lib"]
        + ["--message-format=json-render-diagnostics"],
        cwd=ROOT,
        env={**os.environ, "CMAKE": os.path.join(cmake.CMAKE_BIN_DIR, "cmake")},
    )
    files = (file for line in built.splitlines() for file in json.loads(line).get("filenames", []))
    return next(file for file in files if file.endswith(tuple(NAMES.values())))


class LibraryHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = os.environ.get("TOMOSTEP_LIBRARY") or compile_library()
        suffix = Path(library).suffix
        build_data["force_include"][library] = f"tomostep/{NAMES.get(suffix, NAMES['.so'])}"
        is_cross_built = suffix == ".dll" and sys.platform != "win32"

        # ctypes ties the wheel to a platform, but to no version of Python.
        platform = "win-amd64" if is_cross_built else sysconfig.get_platform()
        platform = platform.replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")

        self.scratch = tempfile.TemporaryDirectory()
        notices = Path(self.scratch.name, "THIRD-PARTY")
        target = ["x86_64-pc-windows-gnu"] if is_cross_built else []
        script = ROOT / "packaging/notices.py"
        notices.write_bytes(subprocess.check_output([sys.executable, script, *target]))
        for path in (notices, *ROOT.glob("LICENSE-*")):
            build_data["extra_metadata"][str(path)] = path.name
