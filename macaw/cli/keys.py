"""`macaw keys`: add, list and remove the named keys of `MACAW_KEYS_FILE`."""

import secrets
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from macaw.cli.output import aligned
from macaw.errors import ConfigurationError, InvalidInputError
from macaw.text.lines import one_line

MIN_KEY_CHARS = 16
_RELOAD = "A running server takes this up on SIGHUP."

app = typer.Typer(
    help="Add, list and remove named keys. Their file holds only hashes.",
    epilog="\b\nExamples:\n  macaw keys add phone-line --max-sessions 50 --redact pci"
    "\n  macaw keys list\n  macaw keys remove phone-line --old",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Name = Annotated[
    str, typer.Argument(metavar="NAME", help="The key's name, to which its jobs and usage belong.")
]
File = Annotated[
    Path | None, typer.Option(metavar="PATH", help="The key file: MACAW_KEYS_FILE if unset.")
]


def _number(text: str) -> Any:
    return typer.Option(metavar="NUMBER", help=text)


@app.command()
def add(
    name: Name,
    max_sessions: Annotated[
        str | None, _number("The most live sockets that the key may have on one server.")
    ] = None,
    max_queued_uploads: Annotated[
        str | None, _number("The most uploads that it may have under way on one server.")
    ] = None,
    max_queued_jobs: Annotated[
        str | None, _number("The most unfinished jobs that it may have.")
    ] = None,
    max_audio_duration_s: Annotated[
        str | None, _number("The longest file that it may send, in seconds.")
    ] = None,
    redact: Annotated[
        list[str] | None,
        typer.Option(metavar="KINDS", help="What to mask in all its requests, such as pci."),
    ] = None,
    stdin: Annotated[
        bool, typer.Option("--stdin", help="Read an existing key from stdin, and make no new one.")
    ] = False,
    file: File = None,
) -> None:
    """Make a key, and print it this once. A name that already has a key gets a second one."""
    from macaw.jobs.identities import slow_hash
    from macaw.server.common.key_file import NamedKey, digest_of, editing, parse_option

    given = {
        "max_sessions": max_sessions,
        "max_queued_uploads": max_queued_uploads,
        "max_queued_jobs": max_queued_jobs,
        "max_audio_duration_s": max_audio_duration_s,
        "redact": ",".join(redact) if redact else None,
    }
    name = _checked_name(name)
    try:
        options = {each: parse_option(each, text) for each, text in given.items() if text}
        value = _read_key() if stdin else f"mk_{secrets.token_hex(24)}"
    except ValueError as error:
        raise InvalidInputError(str(error)) from None
    with editing(_path(file)) as key_file:
        for other in key_file.keys.values():
            if digest_of(value) in other.digests:
                raise InvalidInputError(f"this key has the name {other.name} already")
        key = key_file.keys.get(name) or NamedKey(name, (), {}, slow_hash(value) if stdin else None)
        if len(key.digests) > 1:
            advice = f"first run: macaw keys remove {name} --old"
            raise InvalidInputError(f"{name} has an old and a new value already; {advice}")
        digests = (*key.digests, digest_of(value))
        key_file.put(replace(key, digests=digests, options={**key.options, **options}))
    if not stdin:
        print(value)
    if key.digests and stdin:
        _say(f"{name} keeps its own jobs and usage. Only a new name takes over those of a key.")
    if key.digests:
        _say(f"{name} has a second value. End the first with: macaw keys remove {name} --old")
    _say(f"Added {name}. {_RELOAD}")


@app.command("list")
def list_keys(file: File = None) -> None:
    """List the names, with the start of each key's SHA-256 hash, and their options."""
    from macaw.server.common.key_file import KeyFile

    rows = [
        (key.name, " ".join(each.hex()[:8] for each in key.digests), " ".join(key.written_options))
        for key in KeyFile(_path(file)).keys.values()
    ]
    print(*aligned([("NAME", "HASHES, OLDEST FIRST", "OPTIONS"), *rows]), sep="\n")


@app.command()
def remove(
    name: Name,
    old: Annotated[
        bool, typer.Option("--old", help="Keep the name and its newest key, and remove the older.")
    ] = False,
    file: File = None,
) -> None:
    """Remove a key, which ends its client secrets too. Its jobs and usage stay with the name."""
    from macaw.server.common.key_file import KeyFile, editing

    name, path = _checked_name(name), _path(file)
    KeyFile(path)  # Unlike `add`, this must not make a file at a mistyped path.
    with editing(path) as key_file:
        if not (key := key_file.keys.get(name)):
            raise InvalidInputError(f"{path} has no key named {name}")
        if not old:
            key_file.remove(name)
        elif len(key.digests) > 1:
            key_file.put(replace(key, digests=key.digests[-1:]))
        else:
            raise InvalidInputError(f"{name} has only one value; add the new one first")
    _say(f"Removed {'the old value of ' if old else ''}{name}. {_RELOAD}")


def _path(file: Path | None) -> Path:
    from macaw.settings import load_settings

    if not (path := file or load_settings().keys_file):
        raise ConfigurationError("say where the keys are kept: set MACAW_KEYS_FILE, or pass --file")
    return path


def _checked_name(name: str) -> str:
    from macaw.server.common.key_file import checked_name

    try:
        return checked_name(name)
    except ValueError as error:
        raise InvalidInputError(str(error)) from None


def _read_key() -> str:
    from macaw.settings.parsers import check_key
    from macaw.text.encodings import decode_text

    key = decode_text(sys.stdin.buffer.read(4096), strict=False).strip()
    if len(key) < MIN_KEY_CHARS:
        raise ValueError(f"a key of under {MIN_KEY_CHARS} characters could be found from its hash")
    return check_key(key)


def _say(text: str) -> None:
    print(one_line(text), file=sys.stderr)
