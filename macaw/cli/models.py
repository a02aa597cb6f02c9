"""The commands that manage prepared models."""

from typing import Annotated

import typer


def pull(name: Annotated[str, typer.Argument(help="A model's name.")]) -> None:
    """Fetch and prepare a model, and print its folder."""
    from macaw.settings import load_settings
    from macaw.workers.cache import ModelCache
    from macaw.workers.catalog import Catalog

    settings = load_settings()
    manifest = Catalog(settings.model, settings.manifests_dir).resolve(name)
    print(ModelCache(settings.cache_dir).prepare(manifest))
