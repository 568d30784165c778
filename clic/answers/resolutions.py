"""`Resolutions`: fits at several powers, and how their clusters descend from each other."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import TypeVar

import numpy as np
import pandas as pd

from clic.answers.base import Answers
from clic.answers.evidence import cross_count
from clic.answers.robustness import jaccards

Fitted = TypeVar("Fitted", bound=Answers)
Setting = TypeVar("Setting", bound=float)

_SAME = 0.8  # the Jaccard index from which two clusters count as one


class Fits(Mapping[Setting, Fitted]):
    """Fits of one model, by the value of one setting, lowest first."""

    def __init__(self, fits: Mapping[Setting, Fitted]) -> None:
        self.fits: dict[Setting, Fitted] = dict(sorted(fits.items()))
        self.views: tuple[str, ...] = next(iter(self.fits.values())).views

    def __getitem__(self, setting: Setting) -> Fitted:
        return self.fits[setting]

    def __iter__(self) -> Iterator[Setting]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)


class Resolutions(Fits[float, Fitted]):
    """What `clic.resolutions` returns: a mapping from each power, lowest first, to its `Fit`.

    Attributes:
        fits: the same as a dict.
        powers: the powers.
        views: the views' names.
    """

    def __init__(self, fits: Mapping[float, Fitted]) -> None:
        super().__init__(fits)
        self.powers = tuple(self.fits)

    def partitions(self, view: str) -> pd.DataFrame:
        """(entity, power): `Fit.partition` at each power."""
        return pd.DataFrame({power: fit._numbered.partition(view) for power, fit in self.items()}).rename_axis(
            columns="power"
        )

    def clusters(self, view: str) -> pd.DataFrame:
        """A row for each power and cluster.

        `size` counts entities. `parent` is the cluster at the next lower power that holds most of them, or -1, and
        `inherited` is its share of them. `persists_from` and `persists_to` are the ends of the unbroken run of powers
        that have much the same cluster: one whose overlap with it is at least 80% of their union.
        """
        labels, frames = list(self.partitions(view).to_numpy().T), []
        for place, (lower, own) in enumerate(pairwise([np.full(len(labels[0]), -1), *labels])):
            table = cross_count(own, lower + 1)
            sizes, found = table.sum(axis=1), np.array([jaccards(own, other, len(table)) >= _SAME for other in labels])
            below, above = (run.cumprod(axis=0).sum(axis=0) - 1 for run in (found[place::-1], found[place:]))
            columns = {"size": sizes, "parent": table.argmax(axis=1) - 1, "inherited": table.max(axis=1) / sizes}
            ends = np.take(self.powers, [place - below, place + above])
            frames.append(pd.DataFrame(columns | {"persists_from": ends[0], "persists_to": ends[1]}))
        return pd.concat(frames, keys=self.powers, names=["power", "cluster"])

    def summary(self) -> pd.DataFrame:
        """By power: under "clusters", each view's number in the estimate; and whether the chains agreed."""
        table = {("clusters", view): self.partitions(view).nunique() for view in self.views}
        table["converged", ""] = pd.Series({power: fit.converged for power, fit in self.items()})
        return pd.DataFrame(table).rename_axis("power")

    def __repr__(self) -> str:
        return self.summary().to_string()
