"""`macaw usage`: every key's usage, read from the server's database."""

import csv
import json
import sys
from collections import defaultdict
from datetime import date, datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from macaw.cli.output import aligned
from macaw.errors import ConfigurationError, InvalidInputError
from macaw.jobs.counts import Counts

if TYPE_CHECKING:
    from macaw.settings import Settings

_COLUMNS = ("key", "day", "model", *Counts._fields)


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def usage(
    start: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DAY", help="The first day, in UTC."),
    ] = None,
    end: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DAY", help="The last day, in UTC."),
    ] = None,
    key: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show only the key of this name.")
    ] = None,
    format: Annotated[
        Format, typer.Option(help="The output's format. A table also has totals.")
    ] = Format.TABLE,
) -> None:
    """Show each key's audio seconds and counts, by day and model.

    Run it with the server's settings: it reads the database, and needs no running server.

    \b
    Examples:
      macaw usage
      macaw usage --start 2026-11-01 --end 2026-11-30 --format csv > november.csv
    """
    from macaw.settings import load_settings

    first, last = start.date() if start else date.min, end.date() if end else date.max
    if first > last:
        raise InvalidInputError("--start must not be after --end")
    found = _read(load_settings(), first, last)
    if key and key.lower() not in found:
        raise InvalidInputError(f"the database knows no key named {key[:64]!r}")
    rows: list[tuple[object, ...]] = []
    for name in [key.lower()] if key else sorted(found):
        days = sorted(found[name].items())
        rows += [(name, str(day), model, *counts.rounded()) for (day, model), counts in days]
        if format is Format.TABLE and len(days) > 1:
            rows.append((name, "total", "", *Counts().plus(*found[name].values()).rounded()))
    if format is Format.JSON:
        print(json.dumps([dict(zip(_COLUMNS, row, strict=True)) for row in rows], indent=2))
    elif format is Format.CSV:
        csv.writer(sys.stdout, lineterminator="\n").writerows([_COLUMNS, *rows])
    else:
        cells = [[str(cell) for cell in row] for row in rows]
        print(*aligned([[name.upper() for name in _COLUMNS], *cells]), sep="\n")


def _read(
    settings: "Settings", first: date, last: date
) -> dict[str, dict[tuple[date, str], Counts]]:
    """By key name."""
    from macaw.jobs.identities import names_by_owner
    from macaw.jobs.job import SQLITE_NAME
    from macaw.jobs.store import Store
    from macaw.server.common.keyring import unnamed_keys

    if not (settings.database_url or (settings.data_dir / SQLITE_NAME).exists()):
        advice = "set MACAW_DATA_DIR or MACAW_DATABASE_URL as the server has it"
        raise ConfigurationError(f"no usage is stored in {settings.data_dir}; {advice}")
    store = Store(settings)
    try:
        rows = store.usage.read(first, last)
        names = names_by_owner(store.usage.owners_by_identity(), unnamed_keys(settings))
    finally:
        store.database.close()
    found: dict[str, dict[tuple[date, str], Counts]] = {
        name: defaultdict(Counts) for name in names.values()
    }
    for row in rows:
        own = found[names[row.owner_id]]
        own[row.day, row.model] = row.counts.plus(own[row.day, row.model])
    return found
