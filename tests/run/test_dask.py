import os

import pytest

import clic
from tests.problems import assert_same_draws, small_model, small_table
from tests.run.interrupted import kill_under_way

distributed = pytest.importorskip("distributed")


@pytest.mark.long
def test_a_cluster_gives_the_plain_draws_even_if_a_worker_is_killed(tmp_path, monkeypatch):
    path, run = tmp_path / "a.nc", {"draws": 300, "warmup": 10, "thin": 100, "chains": 2, "seed": 2}
    plain = clic.sample(small_model(), small_table(), **run)
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        killed = kill_under_way(next(iter(client.run(os.getpid).values())), monkeypatch)
        fit = clic.sample(small_model(), small_table(), **run, executor=client, path=path, checkpoint_seconds=1e-9)
    assert killed
    assert_same_draws(plain, fit)
