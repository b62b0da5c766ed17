"""Transactions and queries on the store, through SQLAlchemy."""

import functools
import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.dialects.sqlite import insert

from calib.runtime.errors import StoreError
from db.locking import REVISIONS, begin, connected, failure
from db.models import Base, CorrectionRow
from db.records import Record

_compact_json = functools.partial(json.dumps, separators=(",", ":"))
# Alembic keeps the running migration in globals, so threads take turns even on different stores.
_migrating = threading.Lock()


def _upgrade(connection: sa.Connection, path: Path) -> None:
    with _migrating:
        from alembic import command
        from alembic.config import Config
        from alembic.util import CommandError

        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise StoreError(f"the store {path} is damaged") from error


def _begun(file: sqlite3.Connection) -> AbstractContextManager[sa.Connection]:
    engine = sa.create_engine("sqlite://", creator=lambda: file, poolclass=sa.StaticPool, json_serializer=_compact_json)
    return engine.begin()


@contextmanager
def transaction(path: Path, *, write: bool, patience: float) -> Iterator[sa.Connection | None]:
    """One transaction on the current schema. A reader gets None from a store that is empty or absent.

    Only a writer brings an older store up to date. A reader, who may have no right to, migrates a copy in memory.
    """
    with connected(path, write=write) as file:
        if file is None:
            yield None
            return
        try:
            with ExitStack() as stack:
                connection = stack.enter_context(_begun(file))
                revision = begin(file, path, write=write, patience=patience)
                if revision is None and not write:
                    yield None
                    return
                if revision != REVISIONS[-1]:
                    if not write:
                        copy = stack.enter_context(closing(sqlite3.connect(":memory:")))
                        file.backup(copy)
                        connection = stack.enter_context(_begun(copy))
                    _upgrade(connection, path)
                yield connection
        except sa.exc.DBAPIError as error:
            raise failure(path, error.orig or error) from error


def select(path: Path, table_name: str, key: str | None, patience: float) -> list[Record]:
    """A table's records, oldest first: all of them, or those of one scoring system."""
    table = Base.metadata.tables[table_name]
    columns = [column for column in table.columns if column.name != "system_key"]
    query = sa.select(*columns).order_by(table.c.created, table.c.id)
    if key is not None:
        query = query.where(table.c.system_key == key)
    with transaction(path, write=False, patience=patience) as connection:
        try:
            return [dict(row) for row in connection.execute(query).mappings()] if connection else []
        except (ValueError, TypeError) as error:  # from a column that no longer holds JSON
            raise StoreError(f"the store {path} is damaged") from error


def ids(path: Path, patience: float) -> list[str]:
    query = sa.union_all(*(sa.select(table.c.id) for table in Base.metadata.tables.values()))
    with transaction(path, write=False, patience=patience) as connection:
        return [str(found) for found in connection.scalars(query)] if connection else []


def add(path: Path, rows: list[tuple[str, str, Record]], patience: float) -> int:
    """Adds all or none of (table, system key, record). Returns how many sets and tails were not there already."""
    with transaction(path, write=True, patience=patience) as connection:
        assert connection is not None
        n_new = 0
        for table, key, record in rows:
            statement = insert(Base.metadata.tables[table]).values({"system_key": key, **record})
            n_inserted = connection.execute(statement.on_conflict_do_nothing()).rowcount
            n_new += n_inserted if table != CorrectionRow.__tablename__ else 0
        return n_new


def delete(path: Path, ids: list[str], set_keys: list[str], patience: float) -> int:
    """Returns how many of the ids were there. The corrections of the sets with these keys go too."""
    with transaction(path, write=True, patience=patience) as connection:
        assert connection is not None
        tables = Base.metadata.tables.values()
        count = sum(connection.execute(sa.delete(table).where(table.c.id.in_(ids))).rowcount for table in tables)
        connection.execute(sa.delete(CorrectionRow).where(CorrectionRow.set_key.in_(set_keys)))
        return count
