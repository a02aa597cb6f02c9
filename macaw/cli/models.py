"""The commands that list, prepare and remove models."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from macaw.cli.output import aligned
from macaw.errors import ConfigurationError, UnknownModelError, require_unix

if TYPE_CHECKING:
    from macaw.models.cache import ModelCache
    from macaw.models.catalog import Catalog
    from macaw.models.manifest import Manifest
    from macaw.settings import Settings

Name = Annotated[
    str,
    typer.Argument(metavar="NAME", help="A name that `macaw models` lists, `speaker` or `turn`."),
]


def models() -> None:
    """List the models, what each can do and whether it is prepared.

    \b
    Example:
      MACAW_MANIFESTS_DIR=./my-models macaw models
    """
    _, catalog, cache = _open_catalog()
    rows = [("NAME", "PREPARED", "ENGINE", "LANGUAGES", "CAPABILITIES")]
    rows += [
        (
            manifest.name + (" (default)" if manifest.name == catalog.default.name else ""),
            "yes" if cache.is_prepared(manifest) else "no",
            manifest.engine,
            *_abilities(manifest),
        )
        for manifest in catalog.manifests
    ]
    print(*aligned(rows), sep="\n")


def pull(name: Name) -> None:
    """Fetch and prepare a model, and print its folder.

    \b
    Example:
      macaw pull whisper-small
    """
    require_unix()
    settings, catalog, cache = _open_catalog()
    try:
        print(cache.prepare(_resolve(settings, catalog, name)))
    except ConfigurationError as error:
        from macaw.server.common.logs import configure_logging
        from macaw.workers.tracebacks import log_traceback, with_traceback

        configure_logging(settings)
        log_traceback(with_traceback(error, error.__cause__), name)
        raise


def remove(name: Name) -> None:
    """Delete a prepared model from the cache.

    \b
    Example:
      macaw remove whisper-small
    """
    settings, catalog, cache = _open_catalog()
    manifest = _resolve(settings, catalog, name)
    outcome = "removed" if cache.remove(manifest) else "was not prepared"
    print(f"{manifest.name} {outcome}", file=sys.stderr)


def _open_catalog() -> tuple["Settings", "Catalog", "ModelCache"]:
    from macaw.models.cache import ModelCache
    from macaw.models.catalog import Catalog
    from macaw.settings import load_settings

    settings = load_settings()
    return settings, Catalog(settings.model, settings.manifests_dir), ModelCache(settings.cache_dir)


def _resolve(settings: "Settings", catalog: "Catalog", name: str) -> "Manifest":
    """A speech model, or else a side model."""
    from macaw.models.side_files import download_of, side_models

    try:
        return catalog.resolve(name)
    except UnknownModelError:
        role = name.strip().lower()
        if not (model := side_models(settings).get(role)):
            if role == "turn":
                raise UnknownModelError("there is no turn model: set MACAW_TURN_MODEL") from None
            raise
    if not (download := download_of(model)):
        raise model.unavailable(f"model {model.name} is the file {model.source}, not in the cache")
    return download


def _abilities(manifest: "Manifest") -> tuple[str, str]:
    can = manifest.capabilities
    named = {
        "word times": can.word_timestamps,
        "translation": can.translation,
        "hot words": can.hot_words,
        "examples": can.examples,
    }
    languages = can.languages or ("any",)
    return (
        ",".join(languages) if len(languages) <= 4 else str(len(languages)),
        ", ".join(name for name, is_able in named.items() if is_able),
    )
