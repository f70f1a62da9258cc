import os
import platform
import subprocess
import sys
from pathlib import Path

import psutil

from pdgrid.store.record import versions

NAMES = (
    "book", "release", "scale", "growth", "smooth", "correlated", "paper_sampler", "cohort", "nuts",
    "startup", "reading", "show", "report", "validation_speed", "validation_size",
    "validation_peer", "lifetime", "scoreboard", "scoreboard.lifetimes",
)  # fmt: skip


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((x.split(": ")[1] for x in lines if "model name" in x), platform.processor())


def main() -> int:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
    memory = psutil.virtual_memory().total / 2**30
    print(f"{processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}")
    print(", ".join(f"{name} {version}" for name, version in versions().items()))
    failed = False
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
