"""What an SBO iteration costs in ICD passes, and in memory: the figures of docs/segments.md.

python benches/segments.py        Run it on a quiet machine.
"""

from statistics import median

from race import Case, Run, tomostep

REPEATS = 3

# The usual scale of the benchmark's cost has no meaning for ggmrf, and beta is left to the library.
TOTAL_VARIATION = {"prior": "ggmrf", "scale": "auto", "beta": "auto"}


def compare(case: Case, exponent: float, iterations: int) -> None:
    def solved(solver: str) -> Run:
        return tomostep(case, iterations, solver=solver, exponent=exponent, **TOTAL_VARIATION)

    # The two run in turn, so that a drift in the machine's speed cancels.
    runs = [(solved("sbo"), solved("icd")) for _ in range(REPEATS)]
    passes = median(sbo.report["times"][-1] / icd.report["times"][-1] for sbo, icd in runs)
    sbo, icd = runs[0]
    print(
        f"{case.name}, exponent {exponent}: an iteration takes",
        f"{sbo.report['times'][-1] / iterations:.3g} s, or {passes:.2f} ICD passes;",
        f"{sbo.megabytes:.0f} MB, or {sbo.megabytes / icd.megabytes:.2f} times ICD's",
    )


if __name__ == "__main__":
    for exponent in 1, 1.05:
        compare(Case(128, 128, 1), exponent, 20)
        compare(Case(), exponent, 6)
