"""Each entity's log likelihood in each draw, with its labels integrated out; and how ArviZ gets it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from clic.compiled.bundle import Bundle
from clic.engine.binding import caller
from clic.engine.predictive import LabelPrior, urn_rhos
from clic.errors import ClicError
from clic.limits import require_memory
from clic.model.part import Part
from clic.model.plan import Plan
from clic.results.progress import steps
from clic.results.sample import Sample, affordable

# What a stored draw says of a row: its density under each component, and the distribution of its labels.

VALUES_AT_ONCE = 4_000_000


def label_priors(sample: Sample, plan: Plan, labels: list[np.ndarray]) -> Iterator[LabelPrior]:
    """One for each draw. `labels` has each view's (draw, entity)."""
    steps = plan.steps
    rhos = urn_rhos(steps, sample.read("rho"), sample.read("edge_rho") if len(steps) > 1 else None)
    weights = [sample.weights(v) for v in range(len(labels))]
    for draw, sizes in enumerate(sample.read("n_components")):
        own = [q[draw, :size] for q, size in zip(weights, sizes, strict=True)]
        yield LabelPrior(steps, rhos[draw], own, [each[draw] for each in labels])


def log_density(
    part: Part, data: Bundle, params: Bundle, components: int, rows: np.ndarray | None = None
) -> np.ndarray:
    """(component, row), in the user's units and with no power, for all of the part's entities or those at `rows`."""
    rows = np.arange(part.table.shape[0]) if rows is None else rows
    out, jacobian = np.empty((components, len(rows))), part.prepared.log_jacobian
    caller(part.kernel, "log_density", data, params)(rows.astype(np.int32), out)
    return np.maximum(out, -1e300) + (np.asarray(jacobian)[rows] if np.ndim(jacobian) else jacobian)


_MOST_VALUES, _FEWEST_DRAWS = 50_000_000, 100


def thinned(sample: Sample, most: float = np.inf) -> Sample:
    """As many draws as can be held, of the result and of the kernels' parameters."""
    sample = sample.thinned(min(most, max(_MOST_VALUES / len(sample.layout.coords["entity"]), _FEWEST_DRAWS)))
    return min((affordable(sample, view) for view in range(len(sample.source.widths))), key=len)


def _blocks(n: int, width: int) -> Iterator[np.ndarray]:
    step = max(1, VALUES_AT_ONCE // width)
    return (np.arange(first, min(first + step, n)) for first in range(0, n, step))


def pointwise(sample: Sample, plan: Plan, new: list[list[Part]] | None = None, *, tempered: bool = False) -> np.ndarray:
    """(draw, entity): the log density of an entity's data, given the parameters and all other entities' labels.

    Args:
        new: each view's parts on other rows, to judge those rather than the fitted ones.
        tempered: raise each view's density to its power, as the sampler did.
    """
    parts = list(plan.parts.values()) if new is None else new
    flat = [(v, p, part, Bundle(part.prepared.data)) for v, own in enumerate(parts) for p, part in enumerate(own)]
    if not flat:
        raise ClicError("No view of this fit has an informative column, so it has no likelihood.")
    n = flat[0][2].table.shape[0]
    require_memory(8 * len(sample) * n, "The pointwise log likelihood", "Use fit.select to keep fewer draws.")
    result, priors = (
        np.empty((len(sample), n)),
        label_priors(sample, plan, [sample.labels(v) for v in range(len(parts))]),
    )
    streams = [sample.params(v, p, part) for v, p, part, _ in flat]
    for row, prior, *params in zip(
        steps(list(result), "Finding the likelihood in each draw"), priors, *streams, strict=True
    ):
        for rows in _blocks(n, max(sum(prior.sizes), prior.cells.shape[1])):
            densities = [np.zeros((size, len(rows))) for size in prior.sizes]
            for (v, _, part, data), own in zip(flat, params, strict=True):
                densities[v] += log_density(part, data, own, prior.sizes[v], rows) * (
                    part.table.power if tempered else 1
                )
            row[rows] = prior.allocate(densities, rows if new is None else None)[0]
    return result


def as_dataset(sample: Sample, plan: Plan) -> xr.Dataset:
    sample = thinned(sample)
    values = pointwise(sample, plan).reshape(len(sample.chains), len(sample.draws), -1)
    coords = {
        "chain": list(sample.chains),
        "draw": list(sample.draws),
        "entity": sample.layout.coords["entity"].rename("entity"),
    }
    return xr.Dataset({"data": (tuple(coords), values)}, coords)


def for_arviz(posterior: xr.Dataset, sample_stats: xr.Dataset, log_likelihood: xr.Dataset) -> Any:
    """An InferenceData, or the DataTree that took its place in ArviZ 1. ArviZ cannot take an infinite rho."""
    try:
        import arviz
    except ImportError:
        raise ClicError(
            "to_arviz needs ArviZ: pip install arviz. fit.log_likelihood and clic.compare do not."
        ) from None
    draws = log_likelihood["draw"].values
    finite = posterior.drop_vars([name for name, each in posterior.items() if not np.isfinite(each.values).all()])
    groups: dict[str, Any] = {"posterior": finite, "sample_stats": sample_stats, "log_likelihood": log_likelihood}
    groups = {name: each.sel(draw=draws).load() for name, each in groups.items()}
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
