import attrs
import numpy as np
import pandas as pd
import pytest

import clic
from clic.model.inputs import select_tables
from clic.store.memory import MemoryStore
from clic_plugins.kernels import Gaussian


@pytest.fixture(scope="session")
def with_labels():
    """Makes a fit of any tables with the draws of the labels given: (draw, entity) or one partition, by view.

    The sampler and the kernels take no part, which is all that analyses of labels and stored data may rely on.
    """

    def make(data, labels):
        draws = {view: np.atleast_2d(each) for view, each in labels.items()}
        count, n = max(10, *map(len, draws.values())), np.shape(next(iter(draws.values())))[1]
        tables = select_tables(clic.Model({view: clic.View(view) for view in labels}), data)
        # Under a power, impute does not ask the kernel's simulator, whose parameters know nothing of these labels.
        model = clic.Model({view: clic.View(view, Gaussian(), components=8, power=0.9) for view in labels})
        rng = np.random.default_rng(0)
        blank = pd.DataFrame({view: rng.normal(size=n) for view in labels}, next(iter(tables.values())).index)
        source = MemoryStore.copy_of(clic.sample(model, blank, draws=count, warmup=0, chains=1, seed=0)._source)
        source.header = attrs.evolve(source.header, tables=tables)
        for position, each in enumerate(draws.values()):
            source.array("labels")[0, :, position] = each
        return clic.Fit(source)

    return make
