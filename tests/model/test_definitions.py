"""A fit keeps the plugin that it had, whatever is defined under its name later."""

import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import pytest
from scipy import stats

import clic
from clic.model import serialize
from clic.model.serialize import decode, encode
from clic.plugin import SimpleKernel
from clic.run.workers import OnExecutor, _advance_pickled

pytestmark = pytest.mark.filterwarnings("error::clic.ClicWarning")


def kernel(spread=1.0, centre=0.0):
    class Normal(SimpleKernel):
        priors = {"mean": stats.norm(centre, 5)}  # noqa: RUF012

        def log_likelihood(self, y, mean):
            return -0.5 * ((y - mean) / spread) ** 2

    return Normal()


@pytest.mark.parametrize("change", [{"spread": 10.0}, {"centre": 3.0}])
def test_a_stored_plugin_is_the_class_that_was_fitted_or_else_there_is_a_warning(change, monkeypatch):
    stored = json.loads(json.dumps(encode(first := kernel())))
    encode(kernel(**change))
    assert type(decode(stored)) is type(first)
    monkeypatch.setattr(serialize, "_used", {})  # as in another process
    with pytest.warns(clic.ClicWarning, match="Normal is not defined as it was"):
        decode(stored)
    again = kernel()
    assert type(decode(stored)) is type(again)


def test_a_plugin_that_a_pool_cannot_be_sent_or_cannot_import_is_named():
    with pytest.raises(clic.ClicError, match=r"cannot load the model.*Normal"):
        _advance_pickled(pickle.dumps(kernel).replace(b"kernel", b"Normal"))
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(clic.ClicError, match=r"cannot load the model.*Normal"):
        OnExecutor(SimpleNamespace(settings=SimpleNamespace(chains=1), kernel=kernel()), pool, 1.0)
