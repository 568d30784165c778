"""`HowMany`: fits with several numbers of clusters, and the figures by which they are compared."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from clic.answers.base import Answers
from clic.answers.resolutions import Fits, Fitted
from clic.compiled.bundle import Bundle
from clic.model.part import Part
from clic.results.densities import log_density
from clic.results.sample import Sample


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
