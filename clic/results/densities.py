"""What a stored draw says of a row: its density under each component, and the distribution of its labels."""

from collections.abc import Iterator

import numpy as np

from clic.compiled.bundle import Bundle
from clic.engine.binding import caller
from clic.engine.predictive import LabelPrior, urn_rhos
from clic.model.part import Part
from clic.model.plan import Plan
from clic.results.sample import Sample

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
