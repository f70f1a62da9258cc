"""How long `pdgrid --help` and the starter job take, against importing the libraries."""

import itertools
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import best_seconds, verdict

PDGRID = Path(sys.executable).with_name("pdgrid")
LIBRARIES = "import numpy, pandas, xarray, zarr, dask.array, numba, scipy.special"


def call(*command: str | Path, **variables: str) -> None:
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


def help_text() -> None:
    ours = best_seconds(partial(call, PDGRID, "--help"), 10)
    numpy = best_seconds(partial(call, sys.executable, "-c", "import numpy"), 10)
    print(f"pdgrid --help: {1000 * ours:.0f} ms; import numpy: {1000 * numpy:.0f} ms")
    verdict("time over NumPy's", ours / numpy, most=5)


def starter_job(folder: Path) -> None:
    """Each run has a new store, and each first run an empty cache of kernels too."""
    call(PDGRID, "example", folder)
    numbers = itertools.count()

    def run(first: bool) -> None:
        store = folder / f"{next(numbers)}.zarr"
        cache = store.with_suffix(".cache") if first else folder / "cache"
        call(PDGRID, "run", folder / "job.toml", "--store", store, NUMBA_CACHE_DIR=str(cache))

    imports = best_seconds(partial(call, sys.executable, "-c", LIBRARIES))
    usual, first = best_seconds(partial(run, False)), best_seconds(partial(run, True), 2)
    print(f"starter job: {usual:.2f} s, at first {first:.2f} s; the imports: {imports:.2f} s")
    verdict("time over the imports'", usual / imports, most=2)
    verdict("the same on a first run", first / imports, most=7)


def main() -> None:
    help_text()
    with tempfile.TemporaryDirectory() as name:
        starter_job(Path(name))


if __name__ == "__main__":
    main()
