"""The checkpoints of an unfinished run: `<path>.parts/<run id>/`, one new file for each chain and save."""

import json
import re
import shutil
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from clic.errors import describe_os_error
from clic.store.files import beside, replacing
from clic.store.seal import append_seal, checked_blocks, read_seal

if TYPE_CHECKING:
    from clic.engine.chain import State
    from clic.engine.runner import Draws

_NAME = re.compile(r"chain(\d+)-sweep(\d+)-draws(\d+)-(\d+)\.npz")
UNREADABLE = (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, zipfile.BadZipFile, zlib.error)


class Checkpoint(NamedTuple):
    """One chain's draws `first .. stop - 1`, and its state after `sweeps` sweeps."""

    chain: int
    sweeps: int
    first: int
    stop: int
    path: Path

    def check(self) -> None:
        """Raises one of `UNREADABLE` if any of it is damaged."""
        with open(self.path, "rb") as file:
            if seal := read_seal(file):
                seal.check_outside_extents(file, checked_blocks(file))
            elif damaged := zipfile.ZipFile(file).testzip():  # Format 1 has only the archive's own checksums.
                raise zipfile.BadZipFile(damaged)

    def read(self, name: str) -> np.ndarray:
        with open(self.path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            return arrays[f"draws/{name}"]

    def state(self) -> "State":
        with open(self.path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            return {key.removeprefix("state/"): arrays[key] for key in arrays if key.startswith("state/")}


class Folder:
    def __init__(self, path: Path, run_id: str) -> None:
        self.path = beside(path, ".parts") / re.sub(r"\W", "_", run_id)

    def create(self, draws: int) -> None:
        """Make the folder, and note how many draws the run is to reach."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise describe_os_error("write", self.path, error) from error
        with replacing(self.path / "target.json") as partial:
            partial.write_text(json.dumps({"draws": draws, "crc32": zlib.crc32(b"%d" % draws)}))

    def target(self) -> int | None:
        with suppress(*UNREADABLE):
            noted = json.loads((self.path / "target.json").read_text())
            checksum = zlib.crc32(b"%d" % noted["draws"])
            if noted.get("crc32", checksum) == checksum:
                return int(noted["draws"])
        return None

    def write(self, chain: int, first: int, draws: "Draws", state: "State") -> None:
        name = f"chain{chain}-sweep{int(state['sweeps'])}-draws{first}-{first + len(draws.get('rho', ()))}.npz"
        arrays = {f"draws/{key}": each for key, each in draws.items()} | {
            f"state/{key}": each for key, each in state.items()
        }
        with replacing(self.path / name) as partial:
            with open(partial, "wb") as file:
                np.savez(file, **arrays)  # type: ignore[arg-type]
            append_seal(partial)

    def list(self) -> list[Checkpoint]:
        """By chain, and in order within one."""
        found = []
        with suppress(FileNotFoundError, NotADirectoryError):
            for path in self.path.iterdir():
                if match := _NAME.fullmatch(path.name):
                    chain, sweeps, first, stop = map(int, match.groups())
                    found.append(Checkpoint(chain, sweeps, first, stop, path))
        return sorted(found)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        with suppress(OSError):
            self.path.parent.rmdir()
