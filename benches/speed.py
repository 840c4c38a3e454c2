"""The figures of docs/speed.md.

    python benches/speed.py [SECTION ...]     default: svmbir kernels sizes threads shapes
                                              also: others (mbirjax and ASTRA)

Scans, peers and converged images are kept in build/bench. Run it on a quiet machine.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from race import CLOSE_ENOUGH, ROOT, WORK, Case, Run, distance, kept, peer, tomostep

REPEATS = 5
MAIN = Case()


def first_close(run: Callable[[int], Run], converged: np.ndarray, passes: int) -> tuple[int, Run]:
    """The fewest passes that come close enough, searching from a guess, and that run."""
    runs: dict[int, tuple[bool, Run]] = {}

    def is_close(count: int) -> bool:
        if count not in runs:
            result = run(count)
            runs[count] = distance(result.image(), converged) <= CLOSE_ENOUGH, result
        return runs[count][0]

    while not is_close(passes):
        passes += 1
    while passes > 1 and is_close(passes - 1):
        passes -= 1
    return passes, runs[passes][1]


def converged(case: Case) -> np.ndarray:
    return np.load(kept(f"{case.name}-tomostep", lambda: tomostep(case, 20).image()))


def race(case: Case) -> None:
    ours = converged(case)
    start = kept(f"{case.name}-fbp", lambda: tomostep(case, 0).image())
    # This run also leaves svmbir's matrix in its cache.
    theirs = np.load(kept(f"{case.name}-svmbir", lambda: peer("svmbir", case, 14, start).image()))
    passes, _ = first_close(lambda count: tomostep(case, count), ours, 2)
    runs = [tomostep(case, passes) for _ in range(REPEATS // 2)]
    their_passes, other = first_close(lambda count: peer("svmbir", case, count, start), theirs, 4)
    runs += [tomostep(case, passes) for _ in range(REPEATS - len(runs))]
    seconds = median(run.seconds for run in runs)
    print(
        f"{case.name}: {other.seconds / seconds:.1f} times svmbir;",
        f"{passes} passes, {seconds:.2f} s, {runs[0].megabytes:.0f} MB;",
        f"svmbir {their_passes} passes, {other.seconds:.1f} s, {other.megabytes:.0f} MB;",
        f"converged images differ by {distance(ours, theirs):.2%}",
    )


def pass_seconds(case: Case, **changes: Any) -> float:
    return tomostep(case, 2, **changes).report["times"][-1] / 2


def nanoseconds(case: Case, **changes: Any) -> float:
    """Wall time for one voxel in one view, in one pass."""
    voxels = np.pi / 4 * changes.get("size", case.channels) ** 2 * case.rows
    return 1e9 * pass_seconds(case, **changes) / (voxels * case.views)


def ratio(
    numerator: Callable[[], float], denominator: Callable[[], float], pairs: int = 3
) -> float:
    """Runs the two in turn, so that a drift in the machine's speed cancels."""
    return median(numerator() / denominator() for _ in range(pairs))


def against_svmbir() -> None:
    for case in MAIN, Case(rows=1), Case(fan=True):
        race(case)


def kernels() -> None:
    if tomostep(MAIN, 0).report["options"]["simd"] == "avx512":
        share = ratio(
            lambda: tomostep(MAIN, 2).seconds, lambda: tomostep(MAIN, 2, simd="avx2").seconds
        )
        print(f"AVX2 has {share:.2f} of AVX-512's speed")
    poisson = ratio(lambda: pass_seconds(MAIN, likelihood="poisson"), lambda: pass_seconds(MAIN))
    print(f"a Poisson pass costs {poisson:.2f} quadratic passes")
    probe = WORK / "peak"
    subprocess.run(
        [
            "cc",
            "-O2",
            "-march=native",
            "-ffp-contract=fast",
            "-fopenmp",
            ROOT / "benches" / "peak.c",
            "-o",
            probe,
        ],
        check=True,
    )
    peak = float(subprocess.run([probe], capture_output=True, text=True, check=True).stdout)
    # A pixel has 1 + 4/pi entries of A in a view on average, and a pass uses each twice.
    useful = 2 * (1 + 4 / np.pi) / median(nanoseconds(MAIN) for _ in range(3))
    print(f"{useful:.1f} of {peak:.1f} multiply-adds a nanosecond: {useful / peak:.0%} of the peak")


def sizes() -> None:
    cost = ratio(lambda: nanoseconds(Case(2048, 1500, 16)), lambda: nanoseconds(MAIN), pairs=1)
    print(f"a voxel-view costs {cost:.2f} times as much at 2048 x 1500")


def two_threads(case: Case) -> None:
    whole = ratio(lambda: tomostep(case, 2, threads=1).seconds, lambda: tomostep(case, 2).seconds)
    passes = ratio(lambda: pass_seconds(case, threads=1), lambda: pass_seconds(case))
    print(f"{case.name}: two threads are {whole:.2f} times as fast as one; in a pass, {passes:.2f}")


def threads() -> None:
    for case in MAIN, Case(rows=16), Case(rows=1):
        two_threads(case)
    case = Case(rows=16)
    count, _ = first_close(lambda count: tomostep(case, count, threads=64), converged(case), 3)
    print(f"{case.name}: 64 threads need {count} passes")


def shapes() -> None:
    def usual() -> float:
        return nanoseconds(MAIN)

    for rows in 1, 2, 4, 8, 12, 17, 20, 24:
        cost = ratio(partial(nanoseconds, Case(rows=rows)), usual)
        print(f"{rows} slices: a voxel-view costs {cost:.2f} times as much as with 32")
    for pixel in 0.5, 0.75, 1.5, 2:
        cost = ratio(partial(nanoseconds, MAIN, pixel_size=pixel, size=round(512 / pixel)), usual)
        print(f"pixels of {pixel} channels: a voxel-view costs {cost:.2f} times as much")


def others() -> None:
    """These minimize other costs, so only the time of one more iteration compares."""
    for name, case in ("mbirjax", MAIN), ("astra", Case(rows=1)):
        few, more = peer(name, case, 2), peer(name, case, 4)
        seconds = (more.seconds - few.seconds) / 2
        print(
            f"{name} on {case.name}: {seconds:.2f} s an iteration,",
            f"{seconds / pass_seconds(case):.0f} times a pass; {more.megabytes:.0f} MB",
        )


SECTIONS = {
    "svmbir": against_svmbir,
    "kernels": kernels,
    "sizes": sizes,
    "threads": threads,
    "shapes": shapes,
    "others": others,
}

if __name__ == "__main__":
    for section in sys.argv[1:] or list(SECTIONS)[:-1]:
        SECTIONS[section]()
