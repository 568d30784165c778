"""What reading a file found out, kept with the frame until a model uses it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import pandas as pd

_notes: ContextVar[list[str]] = ContextVar("notes")


class Doubt(NamedTuple):
    """Why a column that looks like numbers was left as text. `advice` is empty for a plain typo."""

    value: str
    place: str
    advice: str


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Gather what `note` is told while one file is read."""
    token = _notes.set([])
    try:
        yield _notes.get()
    finally:
        _notes.reset(token)


def note(message: str) -> None:
    """Tell the user of a choice made in reading the file. It also goes into any fit of that table."""
    _notes.get().append(message)


def attach(frame: pd.DataFrame, **findings: Mapping[str, Any] | Sequence[str]) -> None:
    """Keep `doubts`, `notes` or `groups` with the frame."""
    # As strings, because pandas copies `attrs` deeply at every step and writes them to Parquet as JSON.
    frame.attrs.update({f"clic_{kind}": json.dumps(found) for kind, found in findings.items() if found})


def doubts_of(frame: pd.DataFrame) -> dict[str, Doubt]:
    return {name: Doubt(*fields) for name, fields in json.loads(frame.attrs.get("clic_doubts", "{}")).items()}


def notes_of(frame: pd.DataFrame) -> list[str]:
    return json.loads(frame.attrs.get("clic_notes", "[]"))


def groups_of(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Names that stand for several of the columns that the frame still has."""
    if not (groups := json.loads(frame.attrs.get("clic_groups", "{}"))):
        return {}
    present = set(frame.columns.tolist())
    return {group: kept for group, names in groups.items() if (kept := [name for name in names if name in present])}
