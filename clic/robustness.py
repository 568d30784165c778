"""`stability` and `sensitivity`: whether a fit's clusters survive other entities, and other settings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic.answers.base import Answers
from clic.answers.robustness import Sensitivity, jaccards
from clic.errors import ClicError, warn
from clic.fit import Fit
from clic.model.config import GammaPrior, Model
from clic.model.plan import make_plan
from clic.model.serialize import describe
from clic.partitions import adjusted_rand_index
from clic.plugin import RhoUpdater, resolve
from clic.results.convergence import interval
from clic.results.progress import steps
from clic.run.conduct import refit
from clic.run.request import as_seed
from clic.run.workers import require_executor
from clic.store.header import Header
from clic.validation import as_integer, as_number

_SHORT = {"chains": 2, "warmup": 1_000, "draws": 200, "thin": 2}  # the most, for a subsample
_RECOVERED, _DISSOLVED = 0.75, 0.5  # Hennig's thresholds


class _Refit(NamedTuple):
    """What comes back from a worker. `partitions` includes the consensus, and `ari` is (draw, pair)."""

    partitions: dict[str, np.ndarray]
    ari: pd.DataFrame
    converged: bool


def _partitions(fit: Answers) -> dict[str, np.ndarray]:
    return {view: fit._estimate(view) for view in fit._shown()}


def _refit(header: Header, model: Model, rows: np.ndarray | None, cores: int | None) -> _Refit:
    tables = {name: table if rows is None else table.take(rows) for name, table in header.tables.items()}
    fit = Answers(refit(header, make_plan(model, tables), cores))
    ari = fit.posterior["ari"].stack(each=("chain", "draw")).T.to_pandas() if len(tables) > 1 else pd.DataFrame()
    return _Refit(_partitions(fit), ari, fit.converged)


def _refits(tasks: Sequence[tuple[Header, Model, np.ndarray | None]], executor: Any, doing: str) -> Iterator[_Refit]:
    if executor is None:
        yield from (_refit(*task, None) for task in steps(tasks, doing))
        return
    futures = [executor.submit(_refit, *task, 1) for task in tasks]
    try:
        yield from (future.result() for future in steps(futures, doing))
    finally:
        for future in futures:
            future.cancel()


def _with_settings(header: Header, **settings: int) -> Header:
    return attrs.evolve(header, settings=attrs.evolve(header.settings, **settings))


def _checked(fit: Any, executor: Any) -> Model:
    if not isinstance(fit, Fit):
        raise ClicError(f"This takes the Fit that clic.sample or clic.open returns, not a {type(fit).__name__}.")
    require_executor(executor)
    return fit._plan.model


def _with_views(model: Model, changes: Mapping[str, Mapping[str, Any]]) -> Model:
    return attrs.evolve(model, views={name: attrs.evolve(view, **changes[name]) for name, view in model.views.items()})


def stability(
    fit: Fit, *, subsamples: int = 20, share: float = 0.8, seed: int | None = None, executor: Any = None
) -> pd.DataFrame:
    """Fit the model again to random subsamples, and see which clusters come back (Hennig, 2007).

    Each refit learns its own scales and principal components, and keeps the fit's power and any number of clusters
    that was set or chosen.

    Args:
        share: of the entities, in each subsample.
        executor: a `concurrent.futures.Executor` or a Dask client to run the refits on.

    Returns:
        By view and cluster: `size`; `jaccard`, the mean overlap with a refit's nearest cluster, over their union; and
        the shares of refits in which it is `recovered` (0.75 or more) and `dissolved` (0.5 or less).
    """
    model, count = _checked(fit, executor), as_integer(subsamples, "subsamples")
    header, n, rng = fit._source.header, len(fit._entities), np.random.default_rng(as_seed(seed))
    if not 2 <= (size := round(n * min(as_number(share, "share", positive=True), 1))) < n:
        raise ClicError(f"share must keep at least 2 of the {n:,} entities and leave some out, not {share!r}.")
    model = _with_views(model, {name: {"kernel": view.kernel} for name, view in fit.model.views.items()})
    short = {name: min(most, fit.settings[name]) for name, most in _SHORT.items()}
    chosen = [np.sort(rng.choice(n, size, replace=False)) for _ in range(count)]
    tasks = [(_with_settings(header, **short, seed=int(rng.integers(2**62))), model, rows) for rows in chosen]
    partitions, tables = _partitions(fit), {}
    refits = list(_refits(tasks, executor, "Refitting subsamples"))
    for view, own in partitions.items():
        seen, names = fit._observed[view], fit._cluster_names(view)
        overlaps = pd.DataFrame(
            jaccards(own[rows][seen[rows]], again.partitions[view][seen[rows]], len(names))
            for rows, again in zip(chosen, refits, strict=True)
        )
        tables[view] = pd.DataFrame(
            {
                "size": np.bincount(own[seen], minlength=len(names)),
                "jaccard": overlaps.mean(),
                "recovered": (overlaps >= _RECOVERED).sum() / overlaps.count(),
                "dissolved": (overlaps <= _DISSOLVED).sum() / overlaps.count(),
            }
        ).set_axis(names if fit._is_named(view) else range(len(names)))
    return pd.concat(tables, names=["view", "cluster"])


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise ClicError(f"{name} must be a list, which may be empty, not {values!r}.")
    return list(values)


def _changes(fit: Fit, model: Model, gamma: Any, rho: Any, clusters: Any) -> dict[str, Model]:
    found = {"another seed": model}
    for value in _listed(gamma, "gamma"):
        own = value if isinstance(value, GammaPrior) else as_number(value, "Each gamma", positive=True)
        found[f"gamma {describe(own)}"] = _with_views(model, {view: {"gamma": own} for view in fit.views})
    if rho is None:
        tied = len(fit.views) > 1 and not model.dependence.one_partition and np.isfinite(fit.posterior["rho"]).all()
        usual: Any = resolve("gamma", RhoUpdater)
        rho = [attrs.evolve(usual, rate=rate) for rate in (10.0, 0.1) if tied]
    for value in _listed(rho, "rho"):
        prior = resolve(value, RhoUpdater)
        found[f"rho {describe(prior)}"] = attrs.evolve(model, rho=prior)
    for value in _listed(clusters, "clusters"):
        step = as_integer(value, "Each change in clusters", least=-1_000)
        # Every known class needs a cluster.
        numbers = {v: 1 + int(max(0, fit._plan.known(v).max(), fit._estimate(v).max() + step)) for v in fit.views}
        changes = {view: {"clusters": k, "components": None} for view, k in numbers.items()}
        found[f"clusters {step:+}"] = _with_views(model, changes)
    return found


def sensitivity(
    fit: Fit,
    *,
    gamma: Iterable[float | GammaPrior] = (0.2, 5.0),
    rho: Iterable[RhoUpdater | str] | None = None,
    clusters: Iterable[int] = (-1, 1),
    seed: int | None = None,
    executor: Any = None,
) -> Sensitivity:
    """Fit the model again with one setting changed at a time, to see how the clusters and their agreement move.

    Each refit is as long as the fit. Unless its change is to them, it keeps any numbers of clusters that were chosen.

    Args:
        gamma: values to give every view.
        rho: priors for rho. If the views' labels are tied by it, the default is Gamma priors with means 0.1 and 10.
        clusters: numbers to add to every view's estimated number of clusters.
        executor: a `concurrent.futures.Executor` or a Dask client to run the refits on.
    """
    models = _changes(fit, _checked(fit, executor), gamma, rho, clusters)
    header, partitions = _with_settings(fit._source.header, seed=as_seed(seed)), _partitions(fit)
    refits = _refits([(header, model, None) for model in models.values()], executor, "Refitting with other settings")
    rows: dict[tuple[str, str], Any] = {}
    pairs: dict[tuple[str, str], Any] = {}
    for change, again in zip(models, refits, strict=True):
        for view, own in partitions.items():
            own, other = own[fit._observed[view]], again.partitions[view][fit._observed[view]]
            if len(own):
                least = np.nanmin(jaccards(own, other, own.max() + 1))
                rows[change, view] = len(np.unique(other)), adjusted_rand_index(own, other), least, again.converged
        pairs |= {(change, pair): (draws.mean(), *interval(draws.to_numpy())) for pair, draws in again.ari.items()}
    # A cluster too many has nowhere to settle, so its chains are expected to disagree.
    if doubtful := list(
        dict.fromkeys(change for (change, _), row in rows.items() if not row[-1] and "clusters +" not in change)
    ):
        warn(f"The chains have not converged with {', '.join(doubtful)}, so those rows are rough. Use a longer fit.")
    return Sensitivity(
        _table(rows, "view", ["clusters", "ari", "jaccard", "converged"]),
        _table(pairs, "pair", ["ari", "lower", "upper"]),
    )


def _table(rows: dict[tuple[str, str], Any], level: str, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=["change", level]), columns)
