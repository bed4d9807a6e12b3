"""A Dask cluster that falls apart during the work."""

import gc
import time

import pytest

from phymodel.runtime.workers import Workers


def test_the_loss_of_the_last_worker_is_said(own_cluster, monkeypatch, capsys, caplog):
    monkeypatch.setattr("phymodel.runtime._cluster._NEXT_WORKER_S", 0.2)
    with Workers(scheduler=own_cluster.scheduler_address) as workers:
        outcomes = workers.map(time.sleep, [0.01] * 1000)
        next(outcomes)
        own_cluster.sync(own_cluster.workers[0].close)
        with pytest.raises(ConnectionError, match="has lost its last worker"):
            list(outcomes)
    assert "Waiting up to" in capsys.readouterr().err
    gc.collect()  # asyncio logs an abandoned task's error only when that is collected.
    assert not [record for record in caplog.records if record.name == "asyncio"]


def test_the_loss_of_the_scheduler_is_said(own_cluster):
    with Workers(scheduler=own_cluster.scheduler_address) as workers:
        outcomes = workers.map(time.sleep, [0.01] * 1000)
        next(outcomes)
        own_cluster.sync(own_cluster.scheduler.close)
        with pytest.raises(ConnectionError, match="has stopped answering"):
            for _, outcome in outcomes:
                assert outcome is None
