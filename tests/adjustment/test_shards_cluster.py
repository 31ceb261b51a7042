"""Shards on a user's cluster, and when a worker or the spill directory fails."""

import errno
import os

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream
from distributed.shuffle._disk import DiskShardsBuffer

from tests.adjustment.test_shards import EDGES, A, assert_same, fit_sharded


@pytest.fixture
def spill(tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        yield tmp_path


@pytest.mark.slow
def test_the_own_cluster_listens_only_locally_and_leaves_nothing_behind(spill, monkeypatch):
    def list_listeners():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    def record_and_write(buffer, *arguments):
        seen.append(
            ({a.ip for a in list_listeners() - before}, buffer.directory.is_relative_to(spill))
        )
        write(buffer, *arguments)

    before, seen, write = list_listeners(), [], DiskShardsBuffer._write_frames
    monkeypatch.setattr(DiskShardsBuffer, "_write_frames", record_and_write)
    fit_sharded(EDGES, 1)
    assert seen[0] == ({"127.0.0.1"}, True)
    assert (list(spill.iterdir()), list_listeners()) == ([], before)


@pytest.mark.parametrize(
    ("number", "message"), [(errno.ENOSPC, "is full"), (errno.EIO, "Input/output error")]
)
def test_a_spill_directory_that_cannot_be_written_is_a_clear_error(
    spill, monkeypatch, number, message
):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(DiskShardsBuffer, "_write_frames", fail)
    with pytest.raises(OSError, match=message):
        fit_sharded(EDGES)
    assert list(spill.iterdir()) == []


def test_a_spill_file_that_vanishes_is_an_error_and_not_a_smaller_network(monkeypatch):
    read = DiskShardsBuffer.read

    def delete_and_read(buffer, name):
        (buffer.directory / "4").unlink(missing_ok=True)
        return read(buffer, name)

    monkeypatch.setattr(DiskShardsBuffer, "read", delete_and_read)
    with pytest.raises(OSError, match="0 of the table's 3 parts"):
        fit_sharded(EDGES)


class KillOnce(WorkerPlugin):
    """Ends the first worker that has counted a shard, with the rows that it holds for others."""

    def __init__(self, mark):
        self.mark = mark

    def transition(self, key, start, finish, **_):
        if finish == "memory" and str(key).startswith("count") and not self.mark.exists():
            self.mark.touch()
            os._exit(1)


@pytest.mark.slow
def test_a_users_cluster_gives_the_same_result_even_if_a_worker_is_killed(spill):
    expected = fit_sharded(A, 21)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        with get_task_stream(client) as stream:
            assert_same(fit_sharded(EDGES, 21), expected)
        assert len({task["worker"] for task in stream.data if "count" in str(task["key"])}) == 2

        client.register_plugin(KillOnce(spill / "killed"))
        search = {"find_communities": True, "random_state": 0}
        assert_same(fit_sharded(EDGES, 21, **search), fit_sharded(A, 21, **search))
        assert (spill / "killed").exists()
