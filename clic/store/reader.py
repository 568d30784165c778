"""Read a stored run lazily: its NetCDF file and, if it is unfinished, its checkpoints."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clic.errors import ClicError
from clic.store import netcdf
from clic.store.checkpoints import UNREADABLE, Checkpoint, Folder
from clic.store.handles import Handle
from clic.store.header import as_slice, empty_result, place

if TYPE_CHECKING:
    from clic.engine.chain import State


class StoredRun:
    """The run as it stood when opened. No file is held open, so its writer is never in the way.

    When the writer finishes, it moves the checkpoints' draws into the file, and they are read from there.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        while not self._scan():
            pass

    def _scan(self) -> bool:
        """False if the writer replaced the file meanwhile."""
        with netcdf.reading(self.path) as handle:
            file = handle.file
            self.header = header = netcdf.read_header(file)
            self.in_file, self._unsealed = _draws_in(handle), file.format_version > 1 and not handle.contents.seal
            self._known = handle.contents, handle.identity
            self.widths = np.array([len(file["clusters"].dimensions[dim]) for dim in header.layout.component_dims])
        self.folder = folder = Folder(self.path, header.run_id)
        self.counts = [self.in_file] * header.settings.chains
        self._checkpoints: list[list[Checkpoint]] = [[] for _ in self.counts]
        self._damaged: list[Checkpoint] = []
        for each in folder.list():
            ahead = each.stop > self.in_file or self.in_file == 0
            if each.chain < len(self.counts) and each.first == self.counts[each.chain] and ahead and self._take(each):
                self._checkpoints[each.chain].append(each)
                self.counts[each.chain] = each.stop
        self.header = header.with_draws(max(folder.target() or header.settings.draws, *self.counts))
        with netcdf.reading(self.path) as handle:
            return bool(handle.file.run_id == header.run_id and _draws_in(handle) == self.in_file)

    @property
    def loss(self) -> str | None:
        """Says so if the run should have a folder of checkpoints, and has none."""
        if self.in_file == self.header.settings.draws or self.folder.path.is_dir():
            return None
        return (
            f"The run in {self.path} is unfinished, and its folder of checkpoints, {self.folder.path.parent}, is "
            "missing. If the file was moved or copied, bring that folder along. Without it, clic.resume makes "
            "those draws again."
        )

    def warnings(self) -> Iterator[str]:
        """What the user should know about the files."""
        if self.loss:
            yield self.loss
        if self._damaged:
            yield (
                f"The checkpoint {self._damaged[0].path} is damaged, so its chain's draws end before it. "
                "clic.resume makes the rest again."
            )
        if self._unsealed:
            yield f"{self.path} has lost its checksums, as when another program rewrites it, so damage would go unseen."

    def remove_unused_checkpoints(self) -> None:
        """Those past a damaged one would get in the way of the new ones. Only the writer may call this."""
        for each in set(self.folder.list()).difference(*self._checkpoints):
            with suppress(OSError):
                each.path.unlink()

    def _take(self, checkpoint: Checkpoint) -> bool:
        """Whether it can be read. A chain ends before one that cannot, and `resume` draws the rest again."""
        try:
            checkpoint.check()
            if checkpoint.stop > checkpoint.first:
                self.widths = np.maximum(self.widths, checkpoint.read("n_components").max(axis=0))
            else:
                checkpoint.state()
        except UNREADABLE as error:
            if not isinstance(error, FileNotFoundError):
                self._damaged.append(checkpoint)
            return False
        return True

    @contextmanager
    def _file(self, draws: int) -> Iterator[Handle]:
        with netcdf.reading(self.path) as handle:
            if handle.file.run_id != self.header.run_id or _draws_in(handle) < draws:
                raise ClicError(
                    f"{self.path} was replaced, began a new round or lost its checkpoints after it was opened. "
                    "Open it again."
                )
            self._known = handle.contents, handle.identity
            yield handle

    def read(self, name: str, chain: int, draws: range, rest: tuple[slice, ...] = ()) -> np.ndarray:
        result = empty_result(self, name, draws, rest)
        for each in [None, *self._checkpoints[chain]]:
            first, stop = (each.first, each.stop) if each else (0, self.in_file)
            low, high = bisect_left(draws, first), bisect_left(draws, stop)
            if low < high and result.size:
                values = self._read_piece(name, chain, each, draws[low:high], rest)
                place(result, low, values[(slice(None), *map(slice, result.shape[1:]))])
        return result

    def _read_piece(
        self, name: str, chain: int, checkpoint: Checkpoint | None, draws: range, rest: tuple[slice, ...]
    ) -> np.ndarray:
        if checkpoint:
            try:
                return checkpoint.read(name)[(as_slice(draws, checkpoint.first), *rest)]
            except FileNotFoundError:
                pass
            except UNREADABLE as error:
                raise _damaged(checkpoint, error) from error
        where = f"{self.header.layout.variables[name].group}/{name}", chain, as_slice(draws), rest
        contents, identity = self._known
        if (values := contents.read_draws(self.path, identity, *where)) is not None:
            return values
        with self._file(draws[-1] + 1) as handle:
            return handle.read_draws(*where)

    def state(self, chain: int) -> "State | None":
        if self._checkpoints[chain]:
            try:
                return self._checkpoints[chain][-1].state()
            except FileNotFoundError:
                pass
            except UNREADABLE as error:
                raise _damaged(self._checkpoints[chain][-1], error) from error
        with self._file(self.counts[chain]) as handle:
            if _draws_in(handle) != self.counts[chain]:
                raise ClicError(f"The run in {self.path} has gone on since it was opened. Open it again.")
            return netcdf.read_arrays(handle.file, f"chain{chain}_") or None


def _draws_in(handle: Handle) -> int:
    return len(handle.file["clusters"].dimensions["draw"])


def _damaged(checkpoint: Checkpoint, error: Exception) -> ClicError:
    return ClicError(f"The checkpoint {checkpoint.path} is damaged ({error}). clic.resume draws it again.")
