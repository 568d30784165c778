import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import clic
from tests.problems import small_model, small_table

settings.register_profile("clic", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("clic")

# Folders whose tests hardly need the sampler.
_WITHOUT_SAMPLER = {"tables", "partitions", "prior", "losses"}


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """On a cold cache, give the second process other work while the first compiles the sampler for both.

    pytest-xdist starts the second of two processes halfway down the list.
    """
    apart = [item for item in items if item.path.parent.name in _WITHOUT_SAMPLER]
    rest = [item for item in items if item.path.parent.name not in _WITHOUT_SAMPLER]
    half = len(items) // 2
    items[:] = rest[:half] + apart + rest[half:]


def pytest_runtest_setup(item):
    for marker, met in (("posix", os.name == "posix"), ("linux", sys.platform == "linux")):
        if item.get_closest_marker(marker) and not met:
            pytest.skip(f"It needs a {marker} system.")


@pytest.fixture(scope="session")
def reference_data():
    if "CLIC_REFERENCE_DATA" not in os.environ:
        pytest.skip("CLIC_REFERENCE_DATA does not name the folder of reference data, which is not ours to ship")
    return Path(os.environ["CLIC_REFERENCE_DATA"])


@pytest.fixture(scope="session")
def fit():
    return clic.sample(small_model(), small_table(), draws=400, warmup=200, chains=2, seed=1)
