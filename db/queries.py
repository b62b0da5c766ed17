"""Transactions and queries on the store, through SQLAlchemy."""

import functools
import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.dialects.sqlite import insert

from calib.runtime.errors import StoreError
from db.locking import REVISIONS, begin, connected, failure
from db.models import Base
from db.records import Record

_compact_json = functools.partial(json.dumps, separators=(",", ":"))
# Alembic keeps the running migration in globals, so threads take turns even on different stores.
_migrating = threading.Lock()


def _upgrade(connection: sa.Connection) -> None:
    with _migrating:
        from alembic import command
        from alembic.config import Config

        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        command.upgrade(config, "head")


@contextmanager
def transaction(path: Path, *, write: bool, patience: float) -> Iterator[sa.Connection | None]:
    """One transaction on the current schema. A reader gets None from a store that is empty or absent."""
    with connected(path, write=write) as file:
        if file is None:
            yield None
            return
        engine = sa.create_engine(
            "sqlite://", creator=lambda: file, poolclass=sa.StaticPool, json_serializer=_compact_json
        )
        try:
            with engine.begin() as connection:
                revision = begin(file, path, write=write, patience=patience)
                if revision is None and not write:
                    yield None
                    return
                if revision != REVISIONS[-1]:
                    _upgrade(connection)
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
    """Adds all or none of (table, system key, record). Returns how many were not there already."""
    with transaction(path, write=True, patience=patience) as connection:
        assert connection is not None
        statements = (
            insert(Base.metadata.tables[table]).values({"system_key": key, **record}).on_conflict_do_nothing()
            for table, key, record in rows
        )
        return sum(connection.execute(statement).rowcount for statement in statements)


def delete(path: Path, ids: list[str], patience: float) -> int:
    with transaction(path, write=True, patience=patience) as connection:
        assert connection is not None
        tables = Base.metadata.tables.values()
        return sum(connection.execute(sa.delete(table).where(table.c.id.in_(ids))).rowcount for table in tables)
