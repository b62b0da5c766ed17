"""Opening the store's file: its lock, its identity and its version. This needs no SQLAlchemy."""

import sqlite3
import stat
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from calib.runtime.errors import StoreError
from calib.runtime.version import VERSION

APPLICATION_ID = int.from_bytes(b"srch")
REVISIONS = "0001", "0002", "0003"
"""Every revision in migrations/versions, oldest first."""

_CAUSES = {
    sqlite3.SQLITE_BUSY: "is locked by another process",
    sqlite3.SQLITE_READONLY: "is read-only",
    sqlite3.SQLITE_NOTADB: "is damaged, or is not a parameter store",
    sqlite3.SQLITE_CORRUPT: "is damaged",
    sqlite3.SQLITE_ERROR: "is damaged",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened",
    sqlite3.SQLITE_FULL: "cannot grow, because the disk is full",
}


def _code(error: BaseException) -> int:
    """SQLite's primary result code. Python's own complaints, as of text that is not UTF-8, have none."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


def failure(path: Path, error: BaseException) -> StoreError:
    return StoreError(f"the store {path} {_CAUSES.get(_code(error), f'cannot be used: {error}')}")


@contextmanager
def connected(path: Path, *, write: bool) -> Iterator[sqlite3.Connection | None]:
    """Yields None to a reader if there is no file. Whatever was not committed is rolled back."""
    if write and path.parts[:1] == ("~",) and not path.exists():
        raise StoreError("there is no home directory for the store; name a file with --store or SEARCHER_STORE")
    try:
        if path.exists():
            _check_file(path, write)
        elif write:
            path.parent.mkdir(parents=True, exist_ok=True)
        else:
            yield None
            return
        # A reader asks for rw too, so that it can roll back what a killed writer left. SQLite falls back to ro.
        address = f"{path.absolute().as_uri()}?mode={'rwc' if write else 'rw'}"
        with closing(sqlite3.connect(address, uri=True, timeout=0.2, isolation_level=None)) as connection:
            yield connection
    except OSError as error:
        raise StoreError(f"the store {path} cannot be opened: {error.strerror}") from error
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise failure(path, error) from error


def _check_file(path: Path, write: bool) -> None:
    status = path.stat()
    # SQLite would take a file of one byte for an empty database, and write over it.
    if not stat.S_ISREG(status.st_mode) or status.st_size == 1:
        raise StoreError(f"the store {path} is not a parameter store")
    # The system lets root write regardless.
    if write and not status.st_mode & 0o222:
        raise StoreError(f"the store {path} is read-only")


def begin(connection: sqlite3.Connection, path: Path, *, write: bool, patience: float) -> str | None:
    """Starts a transaction that needs no further lock. Returns the schema's revision, or None if the file is empty."""
    deadline = time.monotonic() + patience
    while True:  # SQLite's own waits are kept short, because Ctrl-C cannot end them.
        try:
            connection.execute("BEGIN EXCLUSIVE" if write else "BEGIN")
            (n_tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
            break
        except sqlite3.OperationalError as error:
            connection.rollback()
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    if not n_tables and not application:
        return None
    if application != APPLICATION_ID:
        raise StoreError(f"the store {path} is another program's database")
    revision = connection.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
    if isinstance(revision, str) and revision > REVISIONS[-1]:
        raise StoreError(
            f"the store {path} is from a newer version of searcher: its schema is {revision}, and searcher {VERSION} "
            f"knows up to {REVISIONS[-1]}; upgrade, or name another store"
        )
    if revision not in REVISIONS or (write and connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)):
        raise StoreError(f"the store {path} is damaged")
    return revision
