"""`open` and `join`."""

import os
from collections.abc import Iterable

from clic.errors import ClicError, warn
from clic.fit import Fit
from clic.store import combined
from clic.store.files import as_path
from clic.store.reader import StoredRun


def open(path: str | os.PathLike[str]) -> Fit:
    """Open a stored fit. Draws are read when they are used, and nothing in the file is run.

    A run that is interrupted or still going gives the draws up to its last checkpoint.
    """
    stored = StoredRun(target := as_path(path))
    for each in stored.warnings():
        warn(each)
    return Fit(stored, target)


def join(fits: Iterable[Fit | str | os.PathLike[str]]) -> Fit:
    """The chains of separate runs of one model on the same data, as one fit. They need different seeds."""
    if isinstance(fits, Fit | str | os.PathLike) or not isinstance(fits, Iterable):
        raise ClicError("join takes a list of fits or of their paths.")
    return Fit(combined.join([(fit if isinstance(fit, Fit) else open(fit))._source for fit in fits]))
