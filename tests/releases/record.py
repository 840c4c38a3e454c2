"""Keeps an installed release's header and has its command write one file of each format."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

# Volumes record their scan's absolute path. This one says nothing of the machine.
SCAN = "/proc/self/cwd/scan.h5"
IN_SLABS = ["--overlap=2", "--threads=1"]
SLABS, FINISHED = 4, 2


def memory_for_slabs(tomostep: Path) -> int:
    """The least memory with which the volume takes no more than SLABS slabs."""
    low, high = 1, 1 << 28
    while high - low > 1:
        memory = (low + high) // 2
        command = ["reconstruct", SCAN, "-o", "trial.h5", "--json", f"--memory={memory}", *IN_SLABS]
        done = subprocess.run([tomostep, *command], capture_output=True, check=False)
        fits = done.returncode == 0 and json.loads(done.stdout)["slabs"] <= SLABS
        low, high = (low, memory) if fits else (memory, high)
    os.remove("trial.h5")
    return high


def kill_a_run_in_slabs(tomostep: Path) -> None:
    command = ["reconstruct", SCAN, "-q", "-o", "slabs.h5", *IN_SLABS]
    command.append(f"--memory={memory_for_slabs(tomostep)}")
    folder = Path("slabs.h5.partial")
    # The kill may come too late.
    while len(list(folder.glob("*.done"))) != FINISHED or list(folder.glob(".*")):
        shutil.rmtree(folder, ignore_errors=True)
        with subprocess.Popen([tomostep, *command]) as process:
            while process.poll() is None and not (folder / f"slab-{FINISHED - 1}.done").exists():
                pass
            process.kill()
        Path("slabs.h5").unlink(missing_ok=True)


def main(prefix: Path) -> None:
    tomostep = prefix / "bin/tomostep"
    version = subprocess.check_output([tomostep, "--version"], text=True).split()[1]
    folder = Path(__file__).resolve().parent / version
    folder.mkdir()
    os.chdir(folder)
    shutil.copy(prefix / "include/tomostep.h", folder)
    for command in [
        "simulate scan.h5 --phantom pores --views 16 --rows 12 --channels 16 --dose 20000",
        f"reconstruct {SCAN} -o volume.h5 --iterations 2 --checkpoint checkpoint.h5",
        f"reconstruct {SCAN} -o volume.h5",
        f"reconstruct {SCAN} -o volume.tif",
    ]:
        subprocess.run([tomostep, *command.split()], check=True)
    kill_a_run_in_slabs(tomostep)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
