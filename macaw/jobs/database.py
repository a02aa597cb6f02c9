"""The connection to SQLite or PostgreSQL, and what differs between them."""

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from filelock import FileLock
from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, literal_column
from sqlalchemy.engine import make_url
from sqlalchemy.exc import DBAPIError

from macaw.errors import ConfigurationError, UnavailableError, install_command

logger = logging.getLogger(__name__)

_WAIT_S = 30
_WRITE_LOCK_ID = int.from_bytes(b"macaw")
_NOW = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400)",
    "postgresql": "date_part('epoch', statement_timestamp())",
}


class Database:
    """Its methods block. Writers take turns, across all gateways, so no write can race another."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._writer = threading.Lock()  # SQLite's own wait for its lock sleeps in long steps.
        self.is_sqlite = engine.dialect.name == "sqlite"
        self.now = literal_column(_NOW[engine.dialect.name], Double)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            logger.error("the database of jobs failed", extra={"cause": cause})
            is_full = "disk is full" in cause or "No space left" in cause
            cause = "its disk is full" if is_full else "its log has the cause"
            message = f"the server cannot use its database of jobs: {cause}"
            raise UnavailableError(message, "disk_full" if is_full else "database_failed") from None

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One transaction, which is on the disk when the block ends."""
        with self._writer, self.reading() as connection:
            lock = f"SELECT pg_advisory_xact_lock({_WRITE_LOCK_ID})"
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else lock)
            yield connection
            connection.commit()

    def migrate(self) -> None:
        config = Config()
        scripts = Path(__file__).with_name("migrations")
        config.set_main_option("script_location", str(scripts).replace("%", "%%"))
        with self.writing() as config.attributes["connection"]:
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                message = f"the database of jobs is from a newer Macaw, or not Macaw's: {error}"
                raise ConfigurationError(message) from None

    def scrub(self) -> None:
        """SQLite keeps deleted text in its log and its index. This clears the log, and a bounded
        part of the index: all of a small one."""
        if self.is_sqlite:
            with self.writing() as connection:
                merge = "INSERT INTO passage_index (passage_index, rank) VALUES ('merge', -200)"
                connection.exec_driver_sql(merge)
            with self._writer, self.reading() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self._engine.dispose()


def open_sqlite(path: Path) -> Database:
    path.touch(0o600)
    url = URL.create("sqlite", database=str(path))
    # Without an isolation level the driver begins no transactions of its own.
    arguments = {"timeout": _WAIT_S, "isolation_level": None}
    engine = create_engine(url, connect_args=arguments, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _: object) -> None:
        for pragma in ("synchronous=FULL", "fullfsync=ON", "foreign_keys=ON", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")

    database = Database(engine)
    # SQLite does not wait for another process that is changing the mode too.
    with FileLock(f"{path}.lock"), database.reading() as connection:
        connection.exec_driver_sql("PRAGMA journal_mode=WAL")
    return database


def open_postgresql(address: str) -> Database:
    url = make_url(address).set(drivername="postgresql+psycopg")
    # The best plan for a search depends on how common its words are, so none is prepared.
    arguments = {"connect_timeout": 10, "tcp_user_timeout": _WAIT_S * 1000}
    try:
        engine = create_engine(
            url,
            connect_args={**arguments, "prepare_threshold": None, "client_encoding": "utf8"},
            pool_pre_ping=True,
            hide_parameters=True,
        )
    except ImportError:
        message = f"MACAW_DATABASE_URL needs PostgreSQL's driver: {install_command('postgres')}"
        raise ConfigurationError(message) from None

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: object) -> None:
        # Or a gateway that froze while writing would hold up all others.
        connection.execute(f"SET idle_in_transaction_session_timeout = '{_WAIT_S}s'")
        connection.commit()

    return Database(engine)
