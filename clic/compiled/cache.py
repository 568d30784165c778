"""numba's disk cache, made safe from edits elsewhere, from races, from damage and from a full disk."""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from clic.compiled.fingerprint import fingerprint
from clic.compiled.support import require_names

require_names(FunctionCache, "_index_key", "load_overload", "save_overload")
require_names(IndexDataCacheFile, "save", "load")

_announced = threading.Event()


class _CheckedFiles(IndexDataCacheFile):
    """Keeps the key with the code. Processes that compile at once can give one file's name to two keys."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored, data = super().load(key) or (None, None)
        return data if stored == key else None


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], caller: str) -> None:
        super().__init__(function)
        self._function, self._caller, self._cache_file.__class__ = function, caller, _CheckedFiles

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple(), numba.config.BOUNDSCHECK, self._caller, fingerprint(self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # A damaged cache file costs a compilation, not the run.
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce("this happens once and can take a minute")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # A full disk only means compiling again next time.
            super().save_overload(sig, data)


class _Unwritable(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("set NUMBA_CACHE_DIR to a writable folder to keep the result")


def _announce(detail: str) -> None:
    if not _announced.is_set():
        _announced.set()
        print(f"CLIC is compiling; {detail}.", file=sys.stderr, flush=True)


def cache_for(function: Callable[..., Any], caller: str) -> Any:
    """`caller` tells apart the versions that are compiled of one function."""
    try:
        return _Cache(function, caller)
    except RuntimeError:  # No writable folder, or a function with no source file.
        return _Unwritable() if Path(function.__code__.co_filename).is_file() else NullCache()
