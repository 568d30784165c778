"""The default kernel beside the paper's own, on its 19 data sets. Regressions keep their kernel, which no default has.

Arguments: the scenarios' names, or none for all.
"""

import sys
import warnings

import numpy as np

import clic
from clic.partitions import adjusted_rand_index
from clic_plugins.kernels import Regression
from tests.studies import methods, reference
from tests.studies.scenarios import SCENARIOS, columns, inputs, truth

RUN = {"draws": 1000, "warmup": 500, "thin": 2, "chains": 2, "seed": 1, "progress": False}


def scores(scenario):
    """(model, view), for the paper's model and the default."""
    data = reference.data_set(scenario, 0)
    views = {
        view: clic.View(columns(data, view), kernel if isinstance(kernel, Regression) else "auto")
        for view, kernel in scenario.views.items()
    }
    fits = (
        clic.sample(each, inputs(data), **RUN) for each in (methods.model(scenario, data, "exact"), clic.Model(views))
    )
    found = np.array([[adjusted_rand_index(fit.partition(v), truth(data, v)) for v in views] for fit in fits])
    print(f"{scenario.name:24} the paper's {found[0].round(2)}  default {found[1].round(2)}", flush=True)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pooled = np.hstack([scores(each) for each in map(SCENARIOS.get, sys.argv[1:] or SCENARIOS)])
    print(f"Mean of {pooled.shape[1]} partitions: the paper's {pooled[0].mean():.3f}, default {pooled[1].mean():.3f}")
