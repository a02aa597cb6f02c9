"""The side models that the settings name, and how the cache gets their files."""

import shutil
from pathlib import Path

from macaw.engine import Engine
from macaw.models.manifest import Manifest
from macaw.models.side import SideModel
from macaw.settings import Settings

FILE_NAME = "model.onnx"


def speaker_model(settings: Settings) -> SideModel:
    return SideModel("speaker", settings.speaker_model, "macaw.speakers.network:embed", "diarize")


def side_models(settings: Settings) -> dict[str, SideModel]:
    models = [speaker_model(settings)]
    if source := settings.turn_model:
        models.append(SideModel("turn", source, "macaw_whisper.smart_turn:end_probability"))
    return {model.name: model for model in models}


def download_of(model: SideModel) -> Manifest | None:
    """The manifest by which the cache fetches `FILE_NAME`. A local file needs none."""
    if Path(model.source).is_absolute():
        return None
    return Manifest(name=model.name, engine=f"{__name__}:HubFile", source=model.source)


class HubFile(Engine):
    """Fetches one file from the hub. It is an `Engine` only so that the cache can prepare it."""

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        from huggingface_hub import hf_hub_download, list_repo_files

        path, _, revision = source.partition("@")
        parts = path.split("/")
        repository, file = "/".join(parts[:2]), "/".join(parts[2:])
        if not file:
            names = list_repo_files(repository, revision=revision or None)
            files = [name for name in names if name.endswith(".onnx")]
            if len(files) != 1:
                raise ValueError(f"{repository} has {len(files)} ONNX files; add /FILE.onnx to it")
            (file,) = files
        download = hf_hub_download(repository, file, revision=revision or None)
        shutil.copyfile(download, target / FILE_NAME)
