"""Whether the chains agree and, if not, on what they differ. The rule is in docs/running.md."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
import xarray as xr

from clic.store.datasets import dataset
from clic.store.header import Source, as_slice, blocks, is_finished

# R-hat and effective sample sizes.

FEWEST_DRAWS = 8  # of a chain, to say anything about convergence
_FEWEST_PAIRS = 10
_MOST_ROWS_EACH = 12  # for each cluster. A kernel's longer vectors are left to `arviz.summary`.


def quantities(posterior: xr.Dataset, lp: xr.DataArray) -> dict[str, np.ndarray]:
    """The (chain, draw) values of each scalar worth checking, by a name such as "rand[a ~ b]"."""
    found = {}
    for name, variable in [*posterior.items(), ("lp", lp)]:
        dims = variable.dims[2:]
        if (
            "part" in variable.attrs
            and np.prod(variable.shape[2 + variable.attrs.get("by_cluster", 0) :]) > _MOST_ROWS_EACH
        ):
            continue
        values = variable.values
        for place in np.ndindex(*variable.shape[2:]):
            label = ", ".join(str(variable[dim].values[i]) for dim, i in zip(dims, place, strict=True))
            if np.isfinite(draws := values[(..., *place)].astype(float)).all():
                found[f"{name}[{label}]" if dims else str(name)] = draws
    return found


def telling(posterior: xr.Dataset) -> xr.Dataset:
    """Among more than five views, only the pairs whose Rand index mixes worst: as many as there are views."""
    most, count = max(_FEWEST_PAIRS, posterior.sizes["view"]), posterior.sizes["draw"]
    if posterior.sizes.get("pair", 0) <= most or count < FEWEST_DRAWS:
        return posterior
    # The share of the variance that lies between the chains' quarters is high if R-hat is, or if the ESS is low.
    ranks = pd.DataFrame(posterior["rand"].values[:, : count // 4 * 4].reshape(-1, posterior.sizes["pair"])).rank()
    shares = ranks.groupby(ranks.index // (count // 4)).mean().var() / ranks.var()
    return posterior.isel(pair=np.sort(np.argsort(-shares.fillna(0).to_numpy(), kind="stable")[:most]))


def interval(values: np.ndarray, level: float = 0.95) -> Any:
    """The ends of the equal-tailed interval, along the first axis."""
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _convergence(draws: np.ndarray) -> tuple[float, float]:
    from arviz_stats.base import array_stats

    if draws.min() == draws.max():
        return 1.0, float(draws.size)
    ranks = np.unique(draws, return_inverse=True)[1].reshape(draws.shape).astype(float)
    scaled = draws / np.abs(draws).max()
    halves = scaled if len(draws) > 1 else scaled[:, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        r_hat, size = float(array_stats.rhat(halves)), float(array_stats.ess(ranks, method="bulk"))
        if np.isnan(r_hat):  # Folding about the median can make a two-valued quantity constant.
            r_hat = float(array_stats.rhat(halves, method="z_scale"))
    r_hat = 1.0 if np.isnan(r_hat) else np.inf if r_hat > 1e6 else r_hat  # Chains stuck at different values.
    return r_hat, (float(draws.size) if np.isnan(size) else size)


def diagnose(values: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = {}
    for name, draws in values.items():
        unit = np.abs(draws).max() or 1.0
        low, high = interval(draws.ravel())
        rows[name] = {
            "mean": (draws / unit).mean() * unit,
            "sd": (draws / unit).std() * unit,
            "lower": low,
            "upper": high,
        }
        if draws.shape[1] >= FEWEST_DRAWS:
            rows[name]["r_hat"], rows[name]["ess"] = _convergence(draws)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")


# The verdict.

_ENTITIES, _DRAWS, _CHAINS = 250, 200, 16  # how many are compared; more would cost time and say little more
_APART = 0.3  # Two chains differ on a pair if its probabilities of sharing a cluster are this far apart.
_MOST_LISTED = 8


class Limits(NamedTuple):
    r_hat: float
    gap: float
    ess: float


LIMITS = Limits(r_hat=1.05, gap=0.1, ess=100)


@attrs.frozen(eq=False)
class Verdict:
    """`r_hat` and `ess` are by quantity, and `gap` is by view. All are empty if there are too few draws to tell."""

    r_hat: pd.Series
    gap: pd.Series
    ess: pd.Series

    def within(self, limits: Limits) -> bool:
        return bool(self.r_hat.max() <= limits.r_hat and self.gap.max() <= limits.gap and self.ess.min() >= limits.ess)

    @property
    def converged(self) -> bool:
        return self.within(LIMITS)


def assess(source: Source) -> Verdict:
    if min(source.counts) < FEWEST_DRAWS:
        return Verdict(*3 * [pd.Series(dtype=float)])
    lp = dataset(source, "sample_stats")["lp"]
    table = diagnose(quantities(telling(dataset(source, "posterior")), lp))
    if source.widths.max() == 1:  # With one cluster, these describe nothing.
        table = table[~table.index.str.match(r"(rho|edge_rho|gamma)(\[|$)")]
    labels = _labels(source, _some_entities(source))
    gaps = [gap(_co_clustering(labels[:, :, v])) for v in range(labels.shape[2])]
    return Verdict(table["r_hat"], pd.Series(gaps, source.header.layout.coords["view"]), table["ess"])


def gap(together: np.ndarray) -> float:
    """Of the pairs that either of two chains links, the share on which they differ; for the two furthest apart.

    `together` is (chain, entity, entity): the probability of sharing a cluster.
    """
    return max((np.abs(a - b) > _APART).sum() / (np.maximum(a, b) > _APART).sum() for a, b in combinations(together, 2))


def _some_entities(source: Source) -> np.ndarray:
    return np.random.default_rng(0).permutation(len(source.header.layout.coords["entity"]))[:_ENTITIES]


def _labels(source: Source, entities: np.ndarray, views: slice = slice(None)) -> np.ndarray:
    """(chain, draw, view, entity), of evenly spaced draws. A lone chain's halves stand for two."""
    count, chains = min(source.counts), range(min(len(source.counts), _CHAINS))
    draws = range(0, count, max(1, count // _DRAWS // (2 if len(chains) == 1 else 1)))
    pieces = [draws[as_slice(rows)] for rows in blocks(source, "labels", range(len(draws)))]
    labels = np.array(
        [np.concatenate([source.read("labels", c, each, (views,))[..., entities] for each in pieces]) for c in chains]
    )
    return labels if len(chains) > 1 else np.array(np.split(labels[0, : len(draws) // 2 * 2], 2))


def _co_clustering(labels: np.ndarray) -> np.ndarray:
    """(chain, draw, entity) to (chain, entity, entity)."""
    counts = [(each[:, :, None] == each[:, None, :]).sum(axis=0, dtype=np.int16) for each in labels]
    return np.array(counts) / labels.shape[1]


def disputed_clusters(source: Source, view: int, estimate: np.ndarray) -> np.ndarray:
    """For each of the estimate's clusters, whether the chains differ on whom its members go with."""
    first_members = np.unique(estimate, return_index=True)[1]  # so that no small cluster is passed over
    entities = np.union1d(_some_entities(source), first_members[:_ENTITIES])
    together = _co_clustering(_labels(source, entities, slice(view, view + 1))[:, :, 0])
    clusters = estimate[entities]
    return np.array([k in clusters and gap(together[:, clusters == k]) > LIMITS.gap for k in range(len(first_members))])


# In words


def warnings(source: Source, verdict: Verdict, estimate: Callable[[str], np.ndarray]) -> Iterator[str]:
    """For the summary. `estimate` gives a view's point estimate."""
    header = source.header
    if not is_finished(source):
        yield f"The run is unfinished, with {progress_made(source)}. If it has stopped, clic.resume finishes it."
    if not verdict.converged:
        views = header.layout.coords["view"]
        disputes = [
            _dispute(view, disputed_clusters(source, views.get_loc(view), estimate(view)))
            for view in verdict.gap.index[verdict.gap > LIMITS.gap]
        ]
        if disputes and len(agreed := views[verdict.gap <= LIMITS.gap]):
            disputes.append(f"All chains share the clusters of {', '.join(map(repr, agreed))}.")
        elif not disputes and len(verdict.gap):
            disputes.append("All chains share the clusters of every view.")
        yield " ".join([complaint(source, verdict), *disputes, remedy(source, verdict)])
    if views := header.descriptions.get("without_large_moves"):
        yield (
            f"In view{'s' * (len(views) > 1)} {', '.join(map(repr, views))}, labels move one entity at a time, as "
            "the kernel allows no large moves such as split-merge. So the chains can agree while all are stuck. "
            "Compare runs from other starts (init), or give the kernel draw_component and log_evidence."
        )


def progress_made(source: Source) -> str:
    header = source.header
    draws = f"{min(source.counts):,} of {header.settings.draws:,} draws a chain"
    return f"{draws} in its latest round" if header.open_ended else draws


def complaint(source: Source, verdict: Verdict) -> str:
    """What keeps `verdict` from being converged."""
    if verdict.r_hat.empty:
        return f"With fewer than {FEWEST_DRAWS} draws a chain, convergence cannot be checked."
    signs, opening = [], ""
    if len(high := verdict.r_hat[verdict.r_hat > LIMITS.r_hat].sort_values(ascending=False)):
        signs.append(f"R-hat above {LIMITS.r_hat}: {_listed(high, '.2f')}")
    if len(wide := verdict.gap[verdict.gap > LIMITS.gap].sort_values(ascending=False)):
        signs.append(f"gap between their clusterings above {LIMITS.gap}: {_listed(wide, '.2f')}")
    if (budget := source.header.budget) and budget.outcome == "spent":
        opening = f"The budget of {budget.max_sweeps:,} sweeps a chain (max_sweeps) ran out before convergence. "
    if signs:
        who = "chains" if len(source.counts) > 1 else "halves of the chain"
        return f"{opening}The {who} disagree ({'; '.join(signs)}), so another seed may give other results."
    low = _listed(verdict.ess[verdict.ess < LIMITS.ess].sort_values(), ".0f")
    return f"{opening}There are few effective draws (ESS below {LIMITS.ess}: {low}), so intervals are rough."


def remedy(source: Source, verdict: Verdict) -> str:
    budget = source.header.budget
    if budget and budget.outcome == "spent":
        longer = "Run longer, with a larger max_sweeps (clic.resume takes one too)"
    elif budget and budget.outcome == "agreed":
        longer = "Keep more draws"
    else:
        longer = 'Run longer: warmup="auto", in clic.sample or clic.resume, goes on until the chains agree'
    if verdict.gap.max() > LIMITS.gap:
        return f"{longer}. If that does not help, try another kernel or fewer clusters, or report only what they share."
    return f"{longer}."


def _listed(values: pd.Series, form: str) -> str:
    shown = ", ".join(f"{name} {value:{form}}" for name, value in values.iloc[:3].items())
    return shown + (f", and {len(values) - 3} more" if len(values) > 3 else "")


def _dispute(view: str, disputed: np.ndarray) -> str:
    def clusters(chosen: np.ndarray) -> str:
        numbers = np.flatnonzero(chosen)
        more = f" and {len(numbers) - _MOST_LISTED} more" if len(numbers) > _MOST_LISTED else ""
        listed = ", ".join(map(str, numbers[:_MOST_LISTED]))
        return f"cluster{'s' * (len(numbers) > 1)} {listed}{more}" if len(numbers) else "no cluster"

    return f"In view {view!r}, all chains share {clusters(~disputed)}; they dispute {clusters(disputed)}."
