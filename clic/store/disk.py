"""Draws that stream to disk. The caller holds `files.sole_writer`."""

import shutil
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from clic.errors import ClicError
from clic.limits import format_bytes, require_memory
from clic.store import netcdf
from clic.store.checkpoints import Folder
from clic.store.combined import Retimed
from clic.store.files import beside
from clic.store.header import Header, Source, place
from clic.store.reader import StoredRun

if TYPE_CHECKING:
    from clic.engine.chain import State
    from clic.engine.runner import Draws, Segment

_MOST_WAITING_BYTES = 100_000_000


def require_space(path: Path, header: Header, widths: np.ndarray, new_draws: int) -> None:
    """At the end, the checkpoints and the file made from them exist side by side."""
    layout, settings = header.layout, header.settings
    each = sum(
        int(np.prod(layout.shape(name, widths))) * netcdf.on_disk(name, variable.dtype, widths).itemsize
        for name, variable in layout.variables.items()
    )
    needed, free = each * (new_draws + settings.chains * settings.draws), shutil.disk_usage(path.parent).free
    if needed > free:
        raise ClicError(
            f"The draws need about {format_bytes(needed)} of disk while {path} is written, and "
            f"{format_bytes(free)} is free. Keep fewer draws (raise thin), free space, or write elsewhere."
        )


def _remove_other_runs(path: Path, header: Header) -> None:
    """Known by their names, since a kill can come before a folder has its first file."""
    for folder in list(beside(path, ".parts").glob("[0-9a-f]" * len(header.run_id))):
        if folder.name != header.run_id:
            Folder(path, folder.name).remove()


class DiskStore:
    """Holds segments back until a checkpoint is due. Each draw is written once, and once more at the end."""

    def __init__(self, path: Path, so_far: Source, interval: float | None) -> None:
        """`so_far` is what is stored at `path`."""
        self.path, self.header, self.counts, self._interval = path, so_far.header, list(so_far.counts), interval
        self._waiting: dict[int, tuple[list[Draws], State]] = {}
        self._waiting_bytes = 0
        self._began = self._saved = time.monotonic()
        self._folder.create(self.header.settings.draws)

    @property
    def _folder(self) -> Folder:
        return Folder(self.path, self.header.run_id)

    def append(self, chain: int, segment: "Segment") -> None:
        earlier = self._waiting[chain][0] if chain in self._waiting else []
        self._waiting[chain] = earlier + segment.blocks, segment.state
        self._waiting_bytes += sum(array.nbytes for block in segment.blocks for array in block.values())
        now = time.monotonic()
        # By default a crash costs seconds or a hundredth of the run, and a long run makes few files.
        interval = min(max(2.0, (now - self._began) / 100), 600.0) if self._interval is None else self._interval
        if now - self._saved >= interval or self._waiting_bytes > _MOST_WAITING_BYTES:
            self.flush()

    def flush(self) -> None:
        for chain in list(self._waiting):
            pieces, state = self._waiting[chain]
            draws = self._joined(pieces) if pieces else {}
            stop = self.header.settings.draws_at(state)  # From the state, so that a flush can be repeated.
            self._folder.write(chain, stop - len(draws.get("rho", ())), draws, state)
            self.counts[chain] = stop
            del self._waiting[chain]
        self._saved, self._waiting_bytes = time.monotonic(), 0

    def _joined(self, pieces: list["Draws"]) -> "Draws":
        layout = self.header.layout
        widths = np.max([piece["n_components"].max(axis=0) for piece in pieces], axis=0)
        firsts = np.cumsum([0, *(len(piece["rho"]) for piece in pieces)])
        joined = {}
        for name, variable in layout.variables.items():
            joined[name] = np.zeros(
                (firsts[-1], *layout.shape(name, widths)), netcdf.on_disk(name, variable.dtype, widths)
            )
            for first, piece in zip(firsts, pieces, strict=False):
                place(joined[name], first, piece[name][(slice(None), *map(slice, joined[name].shape[1:]))])
        return joined

    def source(self) -> StoredRun:
        return StoredRun(self.path)

    def retime(self, header: Header) -> None:
        save(self.path, retimed := Retimed(self.source(), header))
        self.header, self.counts = retimed.header, list(retimed.counts)

    def finish(self, header: Header) -> None:
        """Gather the checkpoints into the one file."""
        stored = self.source()
        if min(stored.counts) < header.settings.draws:
            raise ClicError(f"Checkpoints in {self._folder.path} were removed or damaged while the run went on.")
        stored.header = self.header = header
        save(self.path, stored)


def save(path: Path, source: Source) -> None:
    """Store a run, in place of any other. An unfinished one can be resumed, as if it had been given the path."""
    header, folder = source.header, Folder(path, source.header.run_id)
    finished, new = min(source.counts) == header.settings.draws, not folder.path.exists()
    try:
        _write(path, source, folder, finished)
    except Exception:
        if new:  # It would suggest that there is something to resume.
            folder.remove()
        raise
    if finished:
        folder.remove()
    _remove_other_runs(path, header)


def _write(path: Path, source: Source, folder: Folder, finished: bool) -> None:
    header, level = source.header, min(source.counts) == max(source.counts)
    # The folder goes first, so that a failure leaves what was at `path` as it was.
    if not finished:
        folder.create(header.settings.draws)
    if not level:
        size = max(source.counts) * header.layout.draw_bytes(source.widths)
        require_memory(size, "Copying an unfinished run", "Finish it first, or copy its file and its .parts folder.")
        for chain, count in enumerate(source.counts):
            if (state := source.state(chain)) is not None:
                folder.write(chain, 0, {n: source.read(n, chain, range(count)) for n in header.layout.variables}, state)
    netcdf.write(path, source, source.counts[0] if level else 0, states=level)
