"""What each estimated cluster is like, whatever number its members' component had in a draw.

In each draw, a cluster's value of a parameter is that of the components that stand for it, weighted by their sizes.
A mean over its members' components would pull overlapping clusters together.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from clic.answers.markers import by_column, cluster_means
from clic.compiled.bundle import Bundle
from clic.model.part import Part
from clic.model.plan import Plan
from clic.partitions.uncertainty import overlap, stands_for
from clic.plugin.kernel import can
from clic.results.convergence import interval
from clic.results.sample import Sample, affordable


def _element_names(sample: Sample, dims: tuple[str, ...]) -> list[str]:
    coords = [sample.layout.coords[dim] for dim in dims]
    places = np.ndindex(*map(len, coords))
    return [", ".join(str(each[i]) for each, i in zip(coords, place, strict=True)) for place in places]


def _by_cluster(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(draw, cluster, element), from (draw, component, cluster) shares and (draw, component, ...) values."""
    return shares.mT @ values.reshape(*values.shape[:2], -1)


def _shares(sample: Sample, view: int, partition: np.ndarray) -> np.ndarray:
    """A cluster for which no component stands, in a draw that merges it, takes the one that has most of its members."""
    counts = overlap(partition, sample.labels(view), int(sample.source.widths[view]))
    sizes = stands_for(counts) * counts.sum(axis=2, keepdims=True)
    sizes = np.where(sizes.any(axis=1, keepdims=True), sizes, counts == counts.max(axis=1, keepdims=True))
    return sizes / sizes.sum(axis=1, keepdims=True)


def _is_projected(part: Part) -> bool:
    """Its parameters say nothing of what lies outside a few components, so the columns' means come from the data."""
    return bool(part.prepared.density_of) and np.asarray(part.prepared.features).shape[1:] < part.table.shape[1:]


def _parameters(
    sample: Sample, view: int, partition: np.ndarray, level: float, plan: Callable[[], Plan]
) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Each parameter's name, its elements, and its mean, lower and upper end by (cluster, element)."""

    def summarized(values: np.ndarray) -> np.ndarray:
        return np.array([values.mean(axis=0), *interval(values, level)])

    shares = _shares(sample, view, partition)
    own = {name: each for name, each in sample.layout.variables.items() if each.attrs.get("view") == view}
    component, described = sample.layout.component_dims[view], set()
    for name, variable in own.items():
        if variable.attrs.get("report") and variable.dims[:1] == (component,):
            described.add(variable.attrs["part"])
            elements = _element_names(sample, variable.dims[1:])
            yield variable.attrs["parameter"], elements, summarized(_by_cluster(shares, sample.read(name)))
    # A kernel whose own parameters mean nothing to a reader is described by its expected values.
    for position in sorted({each.attrs["part"] for each in own.values() if "part" in each.attrs} - described):
        part = list(plan().parts.values())[view][position]
        if _is_projected(part):
            found = by_column(sample, view, partition, [part.table.view], cluster_means, min(level, 1 - 1e-15))
            wanted = pd.MultiIndex.from_product([range(partition.max() + 1), part.table.columns])
            numbers = found[found["column"].isin(part.table.columns)].set_index(["cluster", "column"])
            figures = numbers.reindex(wanted)[["mean", "lower", "upper"]]
            yield "mean", part.table.columns, figures.to_numpy().T.reshape(3, -1, part.table.shape[1])
        elif can(part.kernel, "expected"):
            data, draws = Bundle(part.prepared.data), sample.params(view, position, part)
            means = (np.nanmean(part.kernel.expected(data, params), axis=1) for params in draws)
            values = [own_shares[: len(mean)].T @ mean for own_shares, mean in zip(shares, means, strict=True)]
            yield "mean", part.table.columns, summarized(np.array(values))


def _indexed(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Levels in order of appearance keep the user's order of columns, and still count as sorted for `.loc`."""
    codes, levels = zip(*(pd.factorize(table[key]) for key in keys), strict=True)
    return table.drop(columns=keys).set_axis(pd.MultiIndex(levels, codes, names=keys))


def profiles(sample: Sample, view: int, partition: np.ndarray, level: float, plan: Callable[[], Plan]) -> pd.DataFrame:
    sample = affordable(sample, view)
    columns: dict[str, list[Any]] = {key: [] for key in ("cluster", "parameter", "column", "mean", "lower", "upper")}
    for name, elements, values in _parameters(sample, view, partition, level, plan):
        clusters = np.repeat(np.arange(values.shape[1]), len(elements))
        found: list[Any] = [clusters, [name] * len(clusters), elements * values.shape[1], *values]
        for column, more in zip(columns.values(), found, strict=True):
            column.extend(np.ravel(more).tolist())
    table = pd.DataFrame(columns).sort_values("cluster", kind="stable")
    return _indexed(table, ["cluster", "parameter", "column"])


def prevalence(sample: Sample, view: int, partition: np.ndarray, level: float) -> pd.DataFrame:
    """Given a draw's labels, the population's shares are Dirichlet in the counts; the prior's part is left out."""
    counts = overlap(partition, (sample := sample.within(40_000_000, 100, 4_000)).labels(view))
    sizes = (stands_for(counts) * counts.sum(axis=2, keepdims=True)).sum(axis=1)
    masses = np.random.default_rng(0).gamma(np.repeat(sizes, -(-4_000 // len(sizes)), axis=0))
    lower, upper = interval(masses / masses.sum(axis=1, keepdims=True), level)
    table = {"mean": sizes.mean(axis=0) / len(partition), "lower": lower, "upper": upper}
    return pd.DataFrame(table).rename_axis("cluster")


def indicators(sample: Sample, partition: Callable[[int], np.ndarray]) -> pd.DataFrame:
    rows, layout = [], sample.layout
    for name, variable in layout.variables.items():
        if (prior := variable.attrs.get("prior_probability")) is None:
            continue
        view, values, dims = variable.attrs["view"], sample.read(name), variable.dims
        if layout.component_dims[view] in dims:
            values = _by_cluster(_shares(sample, view, partition(view)), values)
            inner = _element_names(sample, dims[1:])
            elements = [f"cluster {k} {each}".strip() for k in range(values.shape[1]) for each in inner]
        else:
            elements = _element_names(sample, dims)
        for element, chance in zip(elements, values.reshape(len(values), -1).mean(axis=0), strict=True):
            # The draws cannot resolve a probability nearer to 0 or 1 than this.
            resolved = np.clip(chance, 0.5 / len(values), 1 - 0.5 / len(values))
            factor = resolved / (1 - resolved) * (1 - prior) / prior
            key = layout.coords["view"][view], variable.attrs["parameter"], element
            rows.append((*key, prior, chance, factor, bool(resolved != chance)))
    names = ["view", "parameter", "of", "prior", "probability", "bayes_factor", "is_bound"]
    return _indexed(pd.DataFrame(rows, columns=names), names[:3])


def as_profiles(found: pd.DataFrame) -> pd.DataFrame:
    """Of `markers.cluster_means`, in the rows that kernels' own parameters have."""
    levels = found.get("level", pd.Series(None, found.index, object))
    names = [
        f"{name}={level}" if isinstance(level, str) else name
        for name, level in zip(found["column"], levels, strict=True)
    ]
    found = found.assign(parameter=np.where(levels.notna(), "probability", "mean"), column=names)
    keys = ["cluster", "parameter", "column"]
    return _indexed(found.sort_values(keys[:2], kind="stable")[[*keys, "mean", "lower", "upper"]], keys)
