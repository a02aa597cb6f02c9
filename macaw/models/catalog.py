"""The models that a request may name."""

import re
from importlib.resources import files
from pathlib import Path

from macaw.errors import ConfigurationError, UnknownModelError
from macaw.models.manifest import Manifest, load_manifest

# OpenAI's names, dated snapshots included. They all mean the default model.
_OPENAI_ALIAS = re.compile(r"whisper-1|gpt-[\w.-]*(transcribe|whisper|realtime)[\w.-]*")


class Catalog:
    """The shipped manifests, and those of `manifests_dir`, which win where the name is the same."""

    def __init__(
        self, default_model: str, manifests_dir: Path | None = None, device: str | None = None
    ) -> None:
        self._by_name = _read_folder(Path(str(files("macaw_manifests"))))
        if manifests_dir is not None:
            self._by_name |= _read_folder(Path(manifests_dir))
        if device is not None:
            self._by_name = {name: each.on_device(device) for name, each in self._by_name.items()}
        self.manifests = [self._by_name[name] for name in sorted(self._by_name)]
        self.default = self._find(default_model)

    def resolve(self, name: str | None) -> Manifest:
        key = (name or "").strip().lower()
        if not key or (key not in self._by_name and _OPENAI_ALIAS.fullmatch(key[:100])):
            return self.default
        return self._find(name or "")

    def _find(self, name: str) -> Manifest:
        if manifest := self._by_name.get(name.strip().lower()):
            return manifest
        known = ", ".join(manifest.name for manifest in self.manifests)
        raise UnknownModelError(f"no model {name[:100]!r}; the models are: {known}", param="model")


def _read_folder(folder: Path) -> dict[str, Manifest]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise ConfigurationError(f"manifests_dir: cannot read {folder}: {error.strerror}") from None
    manifests: dict[str, Manifest] = {}
    origins: dict[str, Path] = {}
    for path in paths:
        # Editors and macOS leave hidden companions beside the real files.
        if path.suffix.lower() in (".yaml", ".yml") and not path.name.startswith("."):
            manifest = load_manifest(path)
            key = manifest.name.lower()
            if key in origins:
                raise ConfigurationError(f"{path}: name: {origins[key]} has {manifest.name} too")
            manifests[key], origins[key] = manifest, path
    return manifests
