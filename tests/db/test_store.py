import contextlib
import multiprocessing
import os
import pwd
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

import db.migrations
from calib.runtime.errors import StoreError
from db import queries
from db.kinds import id_of
from db.locking import REVISIONS
from db.models import Base
from db.store import Store
from tests.db.samples import FIXTURES, a_set, dna

# Forking spares each child the imports. Other tests' threads may exist, but the children use nothing of theirs.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
fork = multiprocessing.get_context("fork")


@pytest.fixture
def store(store_path):
    return Store(patience=0.1)


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_a_set_comes_back_as_it_went_in(store):
    original = a_set(lambda_=4 / 3, seed=2**63 - 1, length=50, evidence={"counts": [3, 2, 1]})
    store.add([original])
    (found,) = store.parameter_sets()
    for field in fields(original):
        if field.name not in ("system", "source"):
            assert getattr(found, field.name) == getattr(original, field.name)
    assert (found.source, str(found.system), found.system.key) == ("stored", "dna 2/2", original.system.key)


def test_numpy_values_and_awkward_floats_are_stored(store):
    store.add([a_set(beta=-0.0, K=1, cells=np.int64(5), evidence={"x": np.array([1.5, np.nan]), 7: np.float32(2)})])
    assert store.parameter_sets()[0].evidence == {"x": [1.5, None], "7": 2.0}


def test_a_repeated_simulation_is_stored_once(store):
    assert store.add([a_set(), a_set(seed=2)]) == 2
    assert store.add([a_set(seconds=9.0, created="2030-01-01")]) == 0


def test_the_most_precise_asymptotic_set_is_found_by_content(store):
    finite, other = a_set(lambda_se=1e-6, length=100), a_set(lambda_se=1e-6, system=dna(gaps=(3, 2)))
    scaled = a_set(system=dna(10, "tenfold"), lambda_=0.137, lambda_se=0.0006)
    store.add([finite, other, scaled, a_set(lambda_se=0.02), a_set(lambda_se=0.003)])
    assert store.most_precise(dna(2, "renamed")).lambda_se == 0.003
    assert store.most_precise(dna(), a_set(lambda_se=0.004)).lambda_se == 0.003
    assert store.most_precise(dna(), a_set(lambda_se=0.002)).lambda_se == 0.002
    assert store.most_precise(dna(gaps=(9, 9))) is None


def test_reading_makes_no_file(tmp_path):
    store = Store(tmp_path / "new" / "odd ?#% name.sqlite")
    assert (store.parameter_sets(), store.tails(), store.ids(), store.most_precise(dna())) == ([], [], [], None)
    assert not store.path.parent.exists()
    store.add([a_set()])
    assert os.listdir(store.path.parent) == [store.path.name]


def test_a_batch_with_an_invalid_set_adds_nothing(store):
    with pytest.raises(StoreError, match="K must be"):
        store.add([a_set(), a_set(K=float("nan"))])
    assert store.ids() == []


def test_migrations_make_the_schema_of_the_models_without_wal(store):
    with queries.transaction(store.path, write=True, patience=0) as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
    scripts = ScriptDirectory(str(Path(db.migrations.__file__).parent))
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == REVISIONS
    assert execute(store.path, "PRAGMA journal_mode") == [("delete",)]


def test_a_store_of_the_first_version_opens(store):
    shutil.copyfile(FIXTURES / "store-1.sqlite", store.path)
    assert store.most_precise(dna()).lambda_ == 1.37
    (tail,) = store.tails(dna())
    assert tail.log10_p_value(10)[0] == pytest.approx(-10 * np.log10(4), abs=0.1)
    assert {id_of(result) for result in [tail, *store.parameter_sets()]} == set(store.ids())
    assert store.add([a_set(seed=5)]) == 1


def test_reading_an_older_store_leaves_it_as_it_is_even_if_it_is_read_only(store):
    shutil.copyfile(FIXTURES / "store-1.sqlite", store.path)
    store.path.chmod(0o444)
    assert (len(store.parameter_sets()), len(store.tails()), store.corrections()) == (1, 1, [])
    assert store.path.read_bytes() == (FIXTURES / "store-1.sqlite").read_bytes()


def test_a_store_of_the_second_version_opens(store):
    shutil.copyfile(FIXTURES / "store-2.sqlite", store.path)
    ((parameters,), (correction,)) = store.parameter_sets(), store.corrections(dna())
    assert correction.set_key == parameters.key
    assert correction.curves[0].nats.tolist() == [5.5, 6.5, 7.25]


def test_a_lookup_imports_sqlalchemy_only_for_a_set_that_it_needs_and_never_alembic(store):
    store.add([a_set()])
    script = """if True:
        import sys
        from db.store import Store
        from tests.db.samples import a_set, dna
        for error in 0.001, 0.1:
            Store().most_precise(dna(), a_set(lambda_se=error))
            print(*sorted({"sqlalchemy", "alembic", "scipy", "numba"} & set(sys.modules)))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=FIXTURES.parents[2], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("\nsqlalchemy\n", "")


def overwritten(path, offset, content):
    with open(path, "r+b") as stream:
        stream.seek(offset)
        stream.write(content)


def another_database(path):
    path.unlink()
    execute(path, "CREATE TABLE genes (name)")


SPOILERS = {
    "text": (lambda path: path.write_text(">a\nMKV\n" * 200), "not a parameter store"),
    "one byte": (lambda path: path.write_text("\n"), "not a parameter store"),
    "truncated": (lambda path: os.truncate(path, 6000), "damaged"),
    "schema": (lambda path: overwritten(path, 100, b"\xff" * 200), "damaged"),
    "foreign": (another_database, "another program's"),
    "newer": (lambda path: execute(path, "UPDATE alembic_version SET version_num = '9000'"), "newer version.* 9000"),
}


@pytest.mark.parametrize("kind", SPOILERS)
def test_a_file_that_is_no_usable_store_is_named_and_left_alone(store, kind):
    spoil, cause = SPOILERS[kind]
    store.add([a_set()])
    spoil(store.path)
    before = store.path.read_bytes()
    uses = store.check, store.tails, lambda: store.most_precise(dna()), lambda: store.add([a_set(seed=2)])
    for use in (*uses, lambda: store.remove(["0"])):
        with pytest.raises(StoreError, match=f"store.sqlite .*{cause}"):
            use()
    assert store.path.read_bytes() == before


def test_a_path_that_cannot_hold_a_store_is_named(tmp_path):
    (tmp_path / "file").touch()
    for path in tmp_path, tmp_path / "file" / "store.sqlite":
        with pytest.raises(StoreError, match=path.name):
            Store(path).add([a_set()])


def test_a_changed_row_is_noticed_and_can_be_removed(store):
    store.add([a_set(), a_set(seed=2)])
    execute(store.path, "UPDATE parameter_sets SET lambda = 1.2 WHERE seed = 2")
    with pytest.raises(StoreError, match=f"damaged at {id_of(a_set(seed=2))}"):
        store.most_precise(dna())
    assert store.remove([a_set(seed=2)]) == 1
    assert store.most_precise(dna()).lambda_ == 1.37


def test_random_damage_gives_true_values_or_our_own_error(store):
    content = np.fromfile(FIXTURES / "store-1.sqlite", np.uint8)
    rng, n_refused = np.random.default_rng(1), 0
    for _ in range(200):
        damaged = content.copy()
        damaged[rng.choice(np.flatnonzero(content), 2)] = rng.integers(256, size=2)
        damaged.tofile(store.path)
        try:
            found = store.most_precise(dna())
            assert found is None or (found.lambda_, found.K) == (1.37, 0.7)
            assert all(tail.request.length == 10 for tail in store.tails())
            store.add([a_set(seed=9)])
        except StoreError:
            n_refused += 1
            assert store.path.read_bytes() == damaged.tobytes()
    assert n_refused > 100


def test_a_read_only_store_is_read_but_not_written_even_by_root(store):
    store.add([a_set()])
    store.path.chmod(0o444)
    with pytest.raises(StoreError, match="read-only"):
        store.add([a_set(seed=2)])
    assert len(store.parameter_sets()) == 1


def test_a_locked_store_is_named_and_usable_afterwards(store):
    store.add([a_set()])
    with contextlib.closing(sqlite3.connect(store.path)) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        for use in store.parameter_sets, lambda: store.add([a_set(seed=2)]):
            with pytest.raises(StoreError, match="locked"):
                use()
    assert store.add([a_set(seed=2)]) == 1


def test_eight_processes_fill_one_new_store_at_once(tmp_path):
    store, start = Store(tmp_path / "new" / "store.sqlite"), fork.Barrier(8)

    def work(seed):
        start.wait()
        store.check()
        store.add([a_set(seed=seed)])
        assert store.most_precise(dna())

    children = [fork.Process(target=work, args=[seed]) for seed in range(8)]
    for child in children:
        child.start()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0] * 8
    assert sorted(found.seed for found in store.parameter_sets()) == list(range(8))


def test_a_kill_before_any_statement_of_the_first_write_leaves_no_trace(tmp_path):
    def work(path, n_statements):
        connect, countdown = sqlite3.connect, iter(range(n_statements))

        def traced(*args, **options):
            connection = connect(*args, **options)
            connection.set_trace_callback(lambda _: next(countdown, -1) < 0 and os.kill(os.getpid(), signal.SIGKILL))
            return connection

        sqlite3.connect = traced
        Store(path).add([a_set(), a_set(seed=2)])

    for n_statements in range(100):
        store = Store(tmp_path / f"{n_statements}.sqlite")
        child = fork.Process(target=work, args=[store.path, n_statements])
        child.start()
        child.join()
        assert len(store.ids()) == (0 if child.exitcode else 2)
        assert store.add([a_set(seed=3)]) == 1
        if child.exitcode == 0:
            break
    assert 10 < n_statements < 99


def test_a_kill_while_pages_are_being_written_is_rolled_back(store):
    store.add([a_set()])
    size = store.path.stat().st_size

    def work():
        with queries.transaction(store.path, write=True, patience=1) as connection:
            # More than SQLite's cache holds, so that the file itself changes before any commit.
            connection.exec_driver_sql("UPDATE parameter_sets SET evidence = zeroblob(10000000)")
            os.kill(os.getpid(), signal.SIGKILL)

    child = fork.Process(target=work)
    child.start()
    child.join()
    assert store.path.stat().st_size > size
    assert store.most_precise(dna()).evidence == {}


def test_kills_at_random_moments_leave_only_whole_batches(store):
    def work(first):
        for seed in range(first, first + 1000, 2):
            store.add([a_set(seed=seed), a_set(seed=seed + 1)])

    store.add([a_set(seed=0), a_set(seed=1)])
    for number, delay in enumerate(np.random.default_rng(2).uniform(0.01, 0.1, 12), 1):
        child = fork.Process(target=work, args=[1000 * number])
        child.start()
        time.sleep(delay)
        child.kill()
        child.join()
        seeds = {found.seed for found in store.parameter_sets()}
        assert seeds == {seed ^ 1 for seed in seeds} >= {0}
        assert execute(store.path, "PRAGMA integrity_check") == [("ok",)]


def test_threads_create_different_stores_at_once(tmp_path):
    stores = [Store(tmp_path / f"{number}.sqlite") for number in range(24)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda store: store.add([a_set()]), stores)) == [1] * 24
    assert [len(store.parameter_sets()) for store in stores] == [1] * 24


def test_without_a_home_directory_the_store_is_empty_and_says_why_it_cannot_be_written(tmp_path, monkeypatch):
    for variable in "HOME", "XDG_DATA_HOME", "SEARCHER_STORE":
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.chdir(tmp_path)
    assert Store().most_precise(dna()) is None
    with pytest.raises(StoreError, match="no home directory"):
        Store().add([a_set()])
    assert not os.listdir(tmp_path)
