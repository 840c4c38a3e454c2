"""The benchmark's scans and cost, and timed runs of tomostep and its peers on them."""

import importlib.util
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
WORK = Path(os.environ.get("BENCH_DIR", ROOT / "build" / "bench"))
TOMOSTEP = os.environ.get("TOMOSTEP", str(ROOT / "target" / "release" / "tomostep"))

COST = {
    "likelihood": "quadratic",
    "prior": "qggmrf",
    "exponent": 1.2,
    "scale": 6.12e-4,
    "beta": 1.07,
}
WALNUT = {"source_distance": 210.66, "detector_distance": 553.74, "channel_size": 0.4}
DOSE = 20000
CLOSE_ENOUGH = 0.005


def reference(name: str) -> ModuleType:
    """A module of ../shared/reference, whose names some of the benchmarks share."""
    sys.dont_write_bytecode = True
    sys.path.append(str(SHARED / "reference"))
    source = importlib.util.spec_from_file_location(name, SHARED / "reference" / f"{name}.py")
    assert source and source.loader
    module = importlib.util.module_from_spec(source)
    source.loader.exec_module(module)
    return module


@dataclass
class Run:
    seconds: float
    megabytes: float
    report: dict[str, Any]
    image: Callable[[], np.ndarray]


@dataclass
class Case:
    """A cylinder with pores and inclusions, as ../shared/reference/phantoms.py scans it."""

    channels: int = 512
    views: int = 360
    rows: int = 32
    fan: bool = False
    name: str = field(init=False)

    def __post_init__(self) -> None:
        self.name = f"{self.channels}x{self.views}x{self.rows}" + "-fan" * self.fan

    def options(self) -> dict[str, Any]:
        options = {**COST, "gain": 1, "center": (self.channels - 1) / 2, "size": self.channels}
        if self.fan:
            distances = {
                "source-distance": 3 * self.channels,
                "detector-distance": 6 * self.channels,
            }
            options |= {"geometry": "fan-flat", "channel-size": 2, **distances}
        return options

    def scan(self) -> Path:
        path = WORK / f"{self.name}.h5"
        if not path.exists():
            WORK.mkdir(parents=True, exist_ok=True)
            phantoms = reference("phantoms")
            if self.fan:
                balls = phantoms.filled_cylinder(self.channels, self.rows, 1)
                angles = np.arange(self.views) * 2 * np.pi / self.views
                phantoms.write_scan(path, self.fan_lines(balls, angles), angles, DOSE, 1)
            else:
                phantoms.write_benchmark(path, self.channels, self.views, self.rows, DOSE)
        return path

    def fan_lines(self, balls: list[tuple[float, ...]], angles: np.ndarray) -> np.ndarray:
        """Chords of the balls, averaged over three rays in each channel."""
        source = 3 * self.channels
        turn = np.arctan(((np.arange(3 * self.channels) + 0.5) / 3 - self.channels / 2) / source)
        direction, distance = angles[:, None] - turn, source * np.sin(turn)
        lines = np.zeros((self.views, self.rows, self.channels), np.float32)
        for x, y, z, radius, half_height, mu in balls:
            miss = ((distance - x * np.cos(direction) - y * np.sin(direction)) ** 2).astype("f4")
            for row in range(self.rows):
                squared = radius**2 * (1 - ((row - (self.rows - 1) / 2 - z) / half_height) ** 2)
                if squared > 0:
                    chords = 2 * np.sqrt(np.clip(np.float32(squared) - miss, 0, None))
                    lines[:, row] += mu * chords.reshape(self.views, -1, 3).mean(axis=2)
        return lines


def as_flags(options: dict[str, Any]) -> list[str]:
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def timed(command: list[str], image: Callable[[], np.ndarray]) -> Run:
    """Runs a whole process, whose last line of output is JSON."""
    started = time.perf_counter()
    accounts = WORK / "peak.txt"
    # A child's own peak would count the memory of this process, from before its exec.
    command = ["/usr/bin/time", "-f", "%M", "-o", str(accounts), *command]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=WORK)
    seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    report = json.loads(done.stdout[done.stdout.index('{"') :])
    return Run(seconds, int(accounts.read_text()) * 1024 / 1e6, report, image)


def file_to_file(command: list[str], output: Path) -> Run:
    def image() -> np.ndarray:
        with h5py.File(output) as file:
            return file["entry/data/data"][:]

    WORK.mkdir(parents=True, exist_ok=True)
    output.unlink(missing_ok=True)
    return timed(command, image)


def tomostep(case: Case, passes: int, **changes: Any) -> Run:
    output = WORK / "volume.h5"
    options = {**case.options(), "threads": 2, "iterations": passes, "tolerance": 0, **changes}
    command = [
        TOMOSTEP,
        "reconstruct",
        str(case.scan()),
        "-o",
        str(output),
        "--json",
        *as_flags(options),
    ]
    return file_to_file(command, output)


def peer_python(package: str) -> Path:
    """An environment with one peer in it. svmbir's wheel has no vector code, so it is compiled."""
    folder = WORK / f"environment-{package}"
    if not (folder / "ready").exists():
        flags = "-O3 -march=native -ffast-math"
        if "avx512f" in Path("/proc/cpuinfo").read_text():
            flags += " -mavx512f -mavx512dq -mavx512vl -mavx512bw"
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [
            str(folder / "bin" / "pip"),
            "install",
            "-q",
            "--no-binary",
            "svmbir",
            package,
            "h5py",
        ]
        subprocess.run(install, check=True, env={**os.environ, "CFLAGS": flags})
        (folder / "ready").touch()
    return folder / "bin" / "python"


def peer(name: str, case: Case, passes: int, start: Path | None = None) -> Run:
    """The seconds are those of the solver's call alone."""
    output, job = WORK / "peer.npy", WORK / "job.json"
    paths = {"scan": case.scan(), "start": start, "output": output, "cache": WORK / "matrices"}
    details = {"peer": name, "options": case.options(), "passes": passes, "threads": 2}
    job.write_text(json.dumps(details | {key: str(path) for key, path in paths.items()}))
    python = peer_python("astra-toolbox" if name == "astra" else name)
    run = timed(
        [str(python), str(ROOT / "benches" / "peers.py"), str(job)], lambda: np.load(output)
    )
    run.seconds = run.report["seconds"]
    return run


def distance(image: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(image - reference) / np.linalg.norm(reference))


def kept(name: str, make: Callable[[], np.ndarray]) -> Path:
    """An image that takes long to make, and is therefore made once."""
    path = WORK / f"{name}.npy"
    if not path.exists():
        np.save(path, make())
    return path
