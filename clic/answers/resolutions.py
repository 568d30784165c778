"""Fits of one model along a setting: a power, or the number of clusters."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from clic.answers.base import Answers
from clic.answers.evidence import cross_count
from clic.answers.robustness import jaccards
from clic.compiled.bundle import Bundle
from clic.model.part import Part
from clic.results.likelihood import log_density
from clic.results.sample import Sample

# `Resolutions`: fits at several powers, and how their clusters descend from each other.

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


# `HowMany`: fits with several numbers of clusters, and the figures by which they are compared.


class HowMany(Fits[int, Fitted]):
    """What `clic.how_many` returns: a mapping from each number of clusters to its `Fit`.

    Attributes:
        table: by number: `log_likelihood` at its maximum, `parameters`, `aic`, `bic`, `elpd` and its standard error
            `se`, `entropy`, the share of the `smallest` cluster, and whether the chains `converged`.
    """

    def __init__(self, fits: Mapping[int, Fitted], table: pd.DataFrame) -> None:
        super().__init__(fits)
        self.table = table

    def __repr__(self) -> str:
        return self.table.round({name: 2 if name in ("entropy", "smallest") else 1 for name in self.table}).to_string()


def _free_numbers(part: Part, draws: list[Bundle], components: int) -> int:
    """Those elements of the kernel's parameters that are free, that vary, and that its density reads."""
    data, rows, count = Bundle(part.prepared.data), np.flatnonzero(part.table.observed())[:200], 0
    first = {name: getattr(draws[0], name) for name in part.prepared.parameters}
    plain = log_density(part, data, draws[0], 1, rows)
    for name, parameter in part.prepared.parameters.items():
        if parameter.axis == "entity" or parameter.prior_probability is not None:
            continue
        values = np.array([getattr(each, name)[0] if parameter.axis else getattr(each, name) for each in draws])
        moved = Bundle(first | {name: first[name] + 1e-3 * (values.mean(axis=0) - values[0])})
        if not np.array_equal(plain, log_density(part, data, moved, 1, rows)):
            own = np.count_nonzero((np.ptp(values, axis=0) > 0) & parameter.free) - parameter.redundant
            count += int(own) * (components if parameter.axis else 1)
    return count


def count_parameters(fit: Answers) -> int:
    """Of the kernels, and the shares of the clusters: of every cell of the table, if the views' labels are tied."""
    sample, sizes = Sample(fit._source, 20), [int(fit._estimate(view).max()) + 1 for view in fit.views]
    count = sum(
        _free_numbers(part, list(sample.params(view, position, part)), sizes[view])
        for view, parts in enumerate(fit._plan.parts.values())
        for position, part in enumerate(parts)
    )
    if fit._plan.model.dependence.one_partition:
        return count + sizes[0] - 1
    if np.isinf(sample.read("rho")).all():
        return count + sum(sizes) - len(sizes)
    for step in fit._plan.steps:
        given, own = (np.prod([sizes[view] for view in views], dtype=float) for views in (step.given, step.views))
        count += int(min(given * (own - 1), len(fit._entities)))
    return count


def figures(fit: Answers, views: Sequence[str], logs: np.ndarray, elpd: pd.Series) -> dict[str, float]:
    """A row of `HowMany.table`. `logs` are (draw, entity) log likelihoods, and `elpd` is by entity."""
    parameters, totals = count_parameters(fit), logs.sum(axis=1)
    best = max(totals.max(), totals.mean() + parameters / 2)  # A draw falls short by half a chi-squared variable.
    chances = [fit.membership(view).to_numpy()[fit._observed[view]] for view in views]
    entropies = [
        1 - special.entr(each).sum(axis=1).mean() / np.log(each.shape[1]) for each in chances if each.shape[1] > 1
    ]
    return {
        "log_likelihood": best,
        "parameters": parameters,
        "aic": 2 * parameters - 2 * best,
        "bic": parameters * np.log(np.any(list(fit._observed.values()), axis=0).sum()) - 2 * best,
        "elpd": elpd.sum(),
        "se": elpd.std(ddof=0) * len(elpd) ** 0.5,
        "entropy": min(entropies, default=np.nan),
        "smallest": min(each.mean(axis=0).min() for each in chances),
        "converged": fit.converged,
    }
