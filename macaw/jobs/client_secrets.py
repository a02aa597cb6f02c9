"""Client secrets in the store, by their hashes. Every method blocks."""

from sqlalchemy import select

from macaw.jobs.database import Database
from macaw.jobs.job import Json
from macaw.jobs.schema import client_secrets


class SecretTable:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, digest: bytes, expires_at: float, rights: Json) -> None:
        with self._database.writing() as connection:
            row = {"hash": digest.hex(), "expires_at": expires_at, "rights": rights}
            connection.execute(client_secrets.insert(), row)

    def find(self, digest: bytes) -> tuple[float, Json] | None:
        """Its expiry and its rights."""
        found = select(client_secrets).where(client_secrets.c.hash == digest.hex())
        with self._database.reading() as connection:
            row = connection.execute(found).first()
        return (row.expires_at, row.rights) if row else None

    def sweep(self) -> None:
        with self._database.writing() as connection:
            is_expired = client_secrets.c.expires_at < self._database.now
            connection.execute(client_secrets.delete().where(is_expired))
