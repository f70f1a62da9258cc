"""Compiled kernels on disk, under a hash of the code that they were compiled from.

A compiled kernel holds copies of the kernels and tables that it uses, while numba's own cache
notices a change only in the kernel's own file. Here the hash covers that file, all the numerical
modules that it imports, directly or not, and the libraries that compute the tables.

The cache only saves time. A file that cannot be read or written is passed over, and so is
the whole cache if numba's private classes are not as expected.
"""

import glob
import hashlib
import inspect
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import locket
import numba
import numba.cpython.hashing  # it defines symbols that a cached kernel may link to
import numpy
import scipy
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from pdgrid.numerics.garbage import without_collections
from pdgrid.numerics.notices import announce_compiling

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(
    r"^ *(?:from|import) (pdgrid\.(?:numerics|models)[\w.]*)(?: import (\([^)]*\)|.*))?", re.M
)
_LIBRARIES = (*sys.version_info[:2], numba.__version__, numpy.__version__, scipy.__version__)
_NUMBA_CHANGED = (AttributeError, TypeError)
_WAIT_SECONDS = 60
"""For another process that compiles the same kernel, and may have been suspended."""


def keep_on_disk(dispatcher: Any) -> None:
    """Give a numba function the cache, unless no folder is writable."""
    with suppress(RuntimeError, OSError, *_NUMBA_CHANGED):
        stored, compile_for = _KernelCache(dispatcher.py_func), dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock, stored.turn, without_collections():
                return compile_for(signature)

        dispatcher._cache, dispatcher.compile = stored, compile_in_turn


@cache
def code_hash(file: Path) -> str:
    """Taken at import: an upgrade on disk does not change what a running process has loaded."""
    found, waiting = set(), [file]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _module(path)[1]
    return _digest(repr((_LIBRARIES, sorted(_module(path)[0] for path in found))).encode())


@cache
def _module(file: Path) -> tuple[str, list[Path]]:
    """A file's hash, and the numerical modules that it imports."""
    source = file.read_bytes()
    return _digest(source), [path for path in _candidates(source.decode()) if path.is_file()]


def _candidates(source: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.split("."))
        members = re.findall(r"\w+", names) if place.is_dir() else []
        for path in (place, *(place / member for member in members)):
            yield from (path.with_suffix(".py"), path / "__init__.py")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class _KernelCache(NullCache):
    """One file for each signature and processor, so that no two writers share an index."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._format = CompileResultCacheImpl(function)
        source = Path(inspect.getfile(function))
        self._folder = Path(self._format.locator.get_cache_path())
        name = re.sub("[<>]", "", function.__qualname__)
        self._kernel = f"{source.stem}.{name}-{sys.implementation.cache_tag}"
        self._code = code_hash(source)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        self._variant = function.__code__.co_firstlineno, dumps(cells) if cells else b""
        self.turn = ExitStack()
        """Holds the lock under which one process compiles, while the others wait to load."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_NUMBA_CHANGED):
            return self._load_in_turn(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_NUMBA_CHANGED):
            self._save(sig, data)

    def _load_in_turn(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # numba would load its whole compiler here
        file = self._file(sig, target_context.codegen())
        if (found := self._load(file, target_context)) is None:
            announce_compiling()
            with suppress(OSError, locket.LockError):
                lock = self._folder / f"{self._kernel}.lock"
                self.turn.enter_context(locket.lock_file(str(lock), timeout=_WAIT_SECONDS))
            found = self._load(file, target_context)
        return found

    def _save(self, sig: Any, data: Any) -> None:
        if not self._format.check_cachable(data):
            return
        file, content = self._file(sig, data.codegen), dumps(self._format.reduce(data))
        draft = self._folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                draft.write_bytes(_digest(content).encode() + b"\n" + content)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
            for other in self._folder.glob(f"{glob.escape(self._kernel)}.*.nbc"):
                if self._code not in other.name:
                    other.unlink()

    def _file(self, sig: Any, codegen: Any) -> Path:
        variant = _digest(repr((sig, codegen.magic_tuple(), self._variant)).encode())
        return self._folder / f"{self._kernel}.{self._code}.{variant}.nbc"

    def _load(self, file: Path, target_context: Any) -> Any:
        with suppress(OSError):
            digest, _, content = file.read_bytes().partition(b"\n")
            if digest == _digest(content).encode():
                return self._format.rebuild(target_context, pickle.loads(content))
        return None
