"""How long `pdgrid --help` takes, against importing NumPy."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.measure import best_seconds, verdict


def main() -> None:
    commands = (
        [Path(sys.executable).with_name("pdgrid"), "--help"],
        [sys.executable, "-c", "import numpy"],
    )
    ours, numpy = (
        best_seconds(partial(subprocess.run, command, check=True, capture_output=True), 10)
        for command in commands
    )
    print(f"pdgrid --help: {1000 * ours:.0f} ms; import numpy: {1000 * numpy:.0f} ms")
    verdict("time over NumPy's", ours / numpy, most=5)


if __name__ == "__main__":
    main()
