import os
import signal
import threading
import time

import pytest

import clic
from tests.problems import assert_same_draws, small_model, small_table

distributed = pytest.importorskip("distributed")


@pytest.mark.long
def test_a_cluster_gives_the_plain_draws_even_if_a_worker_is_killed(tmp_path):
    path, run = tmp_path / "a.nc", {"draws": 300, "warmup": 10, "thin": 100, "chains": 2, "seed": 2}
    plain = clic.sample(small_model(), small_table(), **run)
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill_after_a_checkpoint():
            for _ in range(6000):
                if any(tmp_path.glob("a.nc.parts/*/*.npz")):
                    os.kill(victim, signal.SIGKILL)
                    killed_at.append(clic.open(path).finished)
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_after_a_checkpoint)
        killer.start()
        fit = clic.sample(small_model(), small_table(), **run, executor=client, path=path, checkpoint_seconds=0.02)
        killer.join()
    assert killed_at == [False]
    assert_same_draws(plain, fit)
