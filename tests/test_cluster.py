import os
import signal

import numpy as np
import pytest
import xarray as xr
from oracles import UNEVEN

import mobepi_jax as mj
from mobepi_jax.engine.result import InMemory

distributed = pytest.importorskip("distributed")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_killed_worker_changes_nothing(monkeypatch):
    over = {"alpha": np.linspace(0, 4, 30), "beta": np.linspace(0, 0.5, 700)}
    request = {"outputs": {"infected": "infected", "twice": lambda model: 2 * model.r0()}, "times": [300]}
    expected, written, write = mj.sweep(UNEVEN, over, **request), [], InMemory.write
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        workers = client.run(os.getpid)

        def write_then_kill(*arguments):
            write(*arguments)
            written.append(1)
            if len(written) == 2:
                os.kill(next(iter(workers.values())), signal.SIGKILL)

        monkeypatch.setattr(InMemory, "write", write_then_kill)
        xr.testing.assert_identical(mj.sweep(UNEVEN, over, executor=client, **request), expected)
        assert len(written) > 10
        assert set(client.run(os.getpid, on_error="ignore").values()) != set(workers.values())


def test_an_executor_must_be_a_client():
    with pytest.raises(ValueError, match="must be a dask"):
        mj.sweep(UNEVEN, {}, executor="local:2")
