"""A real scheduler with two worker processes, on loopback."""

import socket

import numpy as np
import pytest

import searcher
from searcher.pipeline import cluster
from searcher.pipeline.first_stage import exact
from tests.samples import DATABASE, PROTEINS, QUERY, random_dna, random_letters, records, write_fasta

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local, local.get_client() as client:
        yield client


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    rng = np.random.default_rng(1)
    subjects = PROTEINS + records(random_letters(rng, 200) for _ in range(1000))
    return searcher.make_database(subjects, tmp_path_factory.mktemp("cluster") / "db")


def test_output_is_the_same_bytes_in_every_statistics_mode_and_when_a_worker_dies(
    cli, client, database, tmp_path, monkeypatch
):
    queries = write_fasta(tmp_path / "queries.fa", PROTEINS[::60])
    for statistics in "calibrated", "fit", "none":
        arguments = "search", queries, database.path, "--statistics", statistics, "--max-target-seqs", 30
        local = cli(*arguments)
        assert local.out.count("Score =") > 50
        assert cli(*arguments, "--scheduler", client.scheduler.address)[:2] == (0, local.out)

    monkeypatch.setattr(exact, "BATCH_QUERIES", 4)  # so that scans are still to come
    results = searcher.search(PROTEINS[::3], database, client=client).by_query()
    first = next(results)
    client.cluster.workers[0].process.process._process.kill()
    expected = searcher.search(PROTEINS[::3], database).by_query()
    assert [result.hits for result in (first, *results)] == [result.hits for result in expected]


def test_workers_read_a_blast_database_in_volumes(cli, client, tmp_path):
    make = "makeblastdb", "-in", DATABASE, "-dbtype", "prot", "-parse_seqids", "-out", tmp_path / "db"
    assert cli(*make, "-max_file_sz", "40KB").status == 0
    hits = list(searcher.search(QUERY, tmp_path / "db", client=client))
    assert hits == list(searcher.search(QUERY, tmp_path / "db"))
    assert hits[0].subject_id == "Q7VQM2"


def test_seeded_iterated_and_frameshift_searches_give_the_same_bytes(cli, client, database, tmp_path):
    rng = np.random.default_rng(2)
    contigs = [random_dna(rng, 100_000) for _ in range(4)]
    genome = searcher.make_database(records(contigs), tmp_path / "genome")
    reads = records(contig[at : at + 150] for contig in contigs for at in range(0, 100_000, 5000))
    for queries, subjects, *flags in (
        (PROTEINS[::20], database, "--seeded", "--statistics", "fit"),
        (reads, genome, "--seeded"),
        (reads[:10], database, "--frameshift", 15),
        (PROTEINS[::60], database, "--iterations", 3),
    ):
        arguments = "search", write_fasta(tmp_path / "queries.fa", queries), subjects.path, *flags
        local = cli(*arguments)
        assert local.out.count("Score =") > 50
        assert cli(*arguments, "--scheduler", client.scheduler.address)[:2] == (0, local.out)


def test_an_unreachable_scheduler_is_one_error(cli, database, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        status, out, err = cli("search", QUERY, database.path, "--outfmt", 6, "--scheduler", address)
    assert (status, out) == (1, "")
    assert f"error: cannot reach a Dask scheduler at {address}" in err.splitlines()[-1]


def test_a_worker_that_cannot_see_the_database_is_one_error(client, tmp_path):
    database = searcher.make_database(PROTEINS, tmp_path / "db")
    (tmp_path / "db").unlink()
    with pytest.raises(searcher.ClusterError, match="a worker cannot see"):
        list(searcher.search(QUERY, database, client=client))
    searcher.make_database(PROTEINS[1:], tmp_path / "db")
    with pytest.raises(searcher.ClusterError, match="another database"):
        list(searcher.search(QUERY, database, client=client))


def test_a_worker_with_another_version_is_one_error(client, database):
    client.wait_for_workers(2)
    worker = [min(client.nthreads())]
    client.run(exec, "import searcher; searcher.__version__ = '0.0.1'", {}, workers=worker)
    try:
        with pytest.raises(searcher.ClusterError, match=r"has searcher 0\.0\.1"):
            list(searcher.search(QUERY, database, client=client))
    finally:
        client.run(exec, f"import searcher; searcher.__version__ = {searcher.__version__!r}", {}, workers=worker)


def test_a_cluster_needs_a_packed_database(client):
    with pytest.raises(searcher.OptionError, match="makedb"):
        list(searcher.search(QUERY, PROTEINS, client=client))


@pytest.fixture
def own_cluster():
    """In this process, with no workers yet."""
    import dask

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "silence_logs": 50}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        distributed.LocalCluster(
            n_workers=0, processes=False, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as local,
    ):
        yield local


def test_an_adaptive_cluster_object_with_no_workers_runs_the_search(own_cluster, database):
    own_cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
    assert list(searcher.search(QUERY, database, client=own_cluster)) == list(searcher.search(QUERY, database))


def test_a_closed_client_and_what_is_no_client_are_one_error(client, database):
    closed = distributed.Client(client.scheduler.address, set_as_default=False)
    closed.close()
    for wrong, cause in (closed, "client is closed"), (8786, "not of type int"):
        with pytest.raises(searcher.ClusterError, match=cause):
            list(searcher.search(QUERY, database, client=wrong))


def test_a_scheduler_that_is_lost_during_a_search_is_one_error(own_cluster, database, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    own_cluster.scale(1)
    results = searcher.search(PROTEINS * 40, database, client=own_cluster.scheduler_address).by_query()
    next(results)
    own_cluster.sync(own_cluster.scheduler.close)
    with pytest.raises(searcher.ClusterError):
        list(results)
