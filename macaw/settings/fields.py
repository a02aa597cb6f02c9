"""Every setting, with its default and its description."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import platformdirs
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from macaw.errors import ConfigurationError
from macaw.settings.parsers import (
    Count,
    Folder,
    Hosts,
    Keys,
    OnnxSource,
    Origins,
    Seconds,
    Size,
    Whole,
    absolute_path,
    check_key,
    lower,
    parsed_by,
    split_list,
    split_pairs,
)
from macaw.settings.sources import PREFIX, EnvFileSource, EnvironmentSource, VariableSource
from macaw.text.options import parse_redact, parse_replace

USUAL_CACHE_DIR = Path("~/.cache/macaw")
USUAL_DATA_DIR = Path("~/.local/share/macaw")
CAM_PLUS_PLUS = (
    "csukuangfj/speaker-embedding-models/3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx"
    "@0743f301363dec56491a490f6d6cbc9d67f9a3bf"
)


def _check_gateway_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9-]{0,63}", name):
        raise ValueError("use up to 63 letters, digits and hyphens")
    return name


def _check_database_url(url: str) -> str:
    if not re.fullmatch(
        r"postgres(ql)?(\+psycopg)?://([^@/]*@)?(\[.+\]|[^@/:]*)(:\d+)?([/?].*)?", url
    ):
        example = "postgresql://USER:PASSWORD@HOST/DATABASE"
        raise ValueError(f"write it as {example}, with any @ or / in the password as %40 or %2F")
    return url


def _check_webhook_secret(secret: str) -> str:
    if not re.fullmatch(r"(whsec_)?([A-Za-z0-9+/]{4})+([A-Za-z0-9+/]{2,3}={0,2})?", secret):
        raise ValueError("is base64, with or without `whsec_`: try `openssl rand -base64 32`")
    return secret


def _default_cache_dir() -> Path:
    """Models that were prepared in the usual place stay in use."""
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    is_used = base.is_absolute() and not os.path.lexists(absolute_path(USUAL_CACHE_DIR))
    return base / "macaw" if is_used else USUAL_CACHE_DIR


class Settings(BaseSettings):
    """From its arguments and the environment. `load_settings` also reads `.env`."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_ignore_empty=True,
        enable_decoding=False,
        frozen=True,
        hide_input_in_errors=True,
        protected_namespaces=(),
    )
    sources: ClassVar[tuple[type[VariableSource], ...]] = (EnvironmentSource,)

    model: str = Field("whisper-base", description="The default model: a manifest's name")
    partial_model: str | None = Field(None, description="A quicker model to write live partials")
    host: str = Field("127.0.0.1", description="The address to listen on")
    port: Whole = Field(
        8000, ge=0, le=65535, description="The port to listen on; 0 picks a free one"
    )
    device: Annotated[Literal["auto", "cpu", "cuda"] | None, BeforeValidator(lower)] = Field(
        None, description="`auto`, `cpu` or `cuda`, for all models; unset, as each manifest says"
    )
    workers: Count | None = Field(None, description="Workers a model; unset, by the machine")
    worker_threads: Count | None = Field(
        None, description="Threads a worker; unset, by the cores and the model's speed"
    )
    cache_dir: Folder = Field(USUAL_CACHE_DIR, description="Where prepared models are kept")
    manifests_dir: Folder | None = Field(None, description="A folder of further model manifests")
    model_idle_s: Seconds = Field(
        300, description="A model other than the default unloads after this long unused"
    )
    worker_deadline_s: Seconds = Field(
        120,
        description="A worker that takes longer over one piece of audio is replaced; "
        "unset, longer for a slow model",
    )
    ray_address: str | None = Field(None, description="Run the workers on this Ray cluster")
    vad_model_dir: Folder | None = Field(None, description="A folder with another Silero ONNX file")
    speaker_model: OnnxSource = Field(
        CAM_PLUS_PLUS,
        description="Tells voices apart: an ONNX file, or `OWNER/NAME/FILE` at the hub",
    )
    turn_model: OnnxSource | None = Field(
        None, description="Hears whether a turn is over: smart-turn v3, as a file or at the hub"
    )
    speaker_filters: Annotated[dict[str, str], BeforeValidator(split_pairs)] = Field(
        {}, description="Further speaker filters, as `name=module:Class`, comma-separated"
    )
    hot_words_file: Folder | None = Field(None, description="Hot words added to every request")
    examples_file: Folder | None = Field(
        None, description="Example sentences, for every request that has none of its own"
    )
    redact: Annotated[tuple[str, ...], parsed_by(parse_redact)] = Field(
        (), description="What is redacted in every request, such as `pci`, comma-separated"
    )
    wyoming_port: Whole | None = Field(
        None, ge=1, le=65535, description="The port for Home Assistant; unset, Wyoming is off"
    )
    wyoming_host: str = Field("127.0.0.1", description="Where Wyoming listens. It has no keys")
    wyoming_sentences_dir: Folder | None = Field(
        None, description="A folder of Home Assistant's sentence files: the commands to listen for"
    )
    wyoming_smart_format: bool = Field(False, description="`smart_format` for Wyoming's clients")
    wyoming_profanity_filter: bool = Field(False, description="`profanity_filter` for them")
    wyoming_replace: Annotated[dict[str, str], parsed_by(parse_replace)] = Field(
        {}, description="`replace` for them, as a JSON object"
    )
    early_decode: bool = Field(True, description="Start on a turn's final during its closing pause")
    gateway_name: Annotated[str, AfterValidator(_check_gateway_name)] = Field(
        "", description="Prefixes resume tokens, so that a load balancer can route them"
    )
    temp_dir: Folder | None = Field(None, description="Where uploads wait; unset, the system's")
    capture_dir: Folder | None = Field(None, description="Keeps live sessions for `macaw replay`")
    capture_retention_days: float = Field(3, gt=0, le=1e6, description="How long a capture is kept")
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lower)] = (
        Field("info", description="`debug`, `info`, `warning` or `error`")
    )
    log_format: Annotated[Literal["text", "json"], BeforeValidator(lower)] = Field(
        "text", description="`text` (a message, then `key=value` fields) or `json`"
    )

    data_dir: Folder = Field(USUAL_DATA_DIR, description="Where jobs' audio and database are kept")
    database_url: Annotated[str, AfterValidator(_check_database_url)] | None = Field(
        None, repr=False, description="A PostgreSQL for jobs; unset, SQLite in the data folder"
    )
    job_retention_days: float = Field(
        30, ge=0, le=1e6, description="How long an ended job is kept; 0 is for ever"
    )
    job_lease_s: float = Field(
        15, ge=1, le=3600, description="A silent gateway's jobs are taken over after this long"
    )
    outbound_hosts: Annotated[Hosts, BeforeValidator(split_list)] = Field(
        (), description="The only hosts that `url` and callbacks may name, comma-separated"
    )
    webhook_secret: Annotated[str, AfterValidator(_check_webhook_secret)] | None = Field(
        None, repr=False, description="Signs callbacks; unset, they are unsigned"
    )

    api_keys: Annotated[Keys, BeforeValidator(split_list)] = Field(
        (), repr=False, description="The keys that clients must give, comma-separated"
    )
    keys_file: Folder | None = Field(None, description="Named keys, as `macaw keys` writes them")
    twilio_auth_token: Annotated[str, AfterValidator(check_key)] | None = Field(
        None, repr=False, description="Checks Twilio's signature, which counts as a key"
    )
    twilio_key_name: Annotated[str | None, BeforeValidator(lower)] = Field(
        None, description="The key that it counts as; unset, the first"
    )
    allow_anonymous: bool = Field(False, description="Serve beyond loopback though no key is set")
    asr_without_key: bool = Field(False, description="Bazarr's two routes need no key")
    secrets_need_room: bool = Field(False, description="A secret minted for no room opens none")
    allowed_origins: Annotated[Origins, BeforeValidator(split_list)] = Field(
        (), description="Other sites whose pages may call the server, comma-separated; `*` is any"
    )

    max_upload_bytes: Size = Field(2 << 30, ge=1, description="An uploaded file")
    max_audio_duration_s: Seconds = Field(6 * 3600, description="An upload's decoded audio")
    max_channels: Count = Field(32, description="Channels of a file or a stream")
    max_sample_rate: int = Field(
        384_000, ge=16_000, description="Sample rate of a file; a stream's is also at most 192000"
    )
    max_message_bytes: Size = Field(24 << 20, ge=1024, description="One socket message")
    max_text_chars: Count = Field(16_384, description="A prompt, or another text")
    max_participants: Count = Field(32, description="Participants of one session")
    max_sessions: Count = Field(500, description="Live sockets")
    max_final_wait_s: float = Field(
        2, ge=0, le=1e9, description="A final's wait for a worker with one more call; 0 admits all"
    )
    max_sockets_per_secret: Count = Field(8, description="Live sockets of one client secret")
    max_viewers: Count = Field(2000, description="Sockets that only view a room")
    max_kept_sessions: Whole = Field(500, ge=0, description="Sessions that wait for a resume")
    max_queued_uploads: Count = Field(64, description="Uploads arriving, waiting or under way")
    max_queued_jobs: Count = Field(10_000, description="Unfinished jobs of one key")
    max_job_audio_bytes: Size = Field(100 << 30, ge=1, description="The stored audio of all jobs")
    max_capture_bytes: Size = Field(1 << 30, ge=1 << 20, description="All captures together")
    fetch_deadline_s: Seconds = Field(600, description="Downloading the audio at a `url`")
    max_loaded_models: Count = Field(3, description="Models in memory, the default included")
    max_idle_s: Seconds = Field(900, description="A live socket that sends next to no audio")
    client_stall_s: Seconds = Field(30, description="A client that stops sending or reading")
    resume_window_s: float = Field(30, ge=0, le=1e9, description="The wait for a resume")
    drain_s: float = Field(0, ge=0, le=1e9, description="Calls and uploads that go on after a stop")
    shutdown_deadline_s: Seconds = Field(20, description="Finishing the work in hand on a stop")

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: Any, *_: Any, **others: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        own = (source(settings_cls) for source in cls.sources)
        return init_settings, *own, others["dotenv_settings"]  # That one reads `_env_file`.

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: dict[str, Any]) -> dict[str, Any]:
        # The singular is the client's. To ignore it would leave a server open by one letter.
        if (singular := given.pop("api_key", None)) and not given.get("keys_file"):
            given.setdefault("api_keys", singular)
        data_dir = platformdirs.user_data_path("macaw", appauthor=False)
        return {"cache_dir": _default_cache_dir(), "data_dir": data_dir, **given}

    @property
    def warnings(self) -> list[str]:
        """About values that are valid, but probably not what was meant."""
        return [
            f"MACAW_API_KEYS: key {number} has a {sign} in it, and is taken whole; {advice}"
            for number, key in enumerate(self.api_keys, 1)
            for sign, advice in (
                (";", "commas separate keys"),
                ("#", "a comment needs a space before it"),
            )
            if sign in key
        ]

    @property
    def has_keys(self) -> bool:
        """It does not depend on what the key file holds, so no reload can open the server."""
        return bool(self.api_keys or self.keys_file)


class _SettingsWithEnvFile(Settings):
    sources = (EnvironmentSource, EnvFileSource)


def load_settings(**flags: Any) -> Settings:
    """Flags that are None were not given. A mistake is one line that says where it was made."""
    flags = {name: value for name, value in flags.items() if value is not None}
    try:
        return _SettingsWithEnvFile(**flags)
    except ValidationError as error:
        problem = error.errors()[0]
    name = str(problem["loc"][0])
    given = EnvFileSource(Settings).given() | EnvironmentSource(Settings).given()
    given |= {flag: (value, f"--{flag.replace('_', '-')}") for flag, value in flags.items()}
    value, place = given.get(name) or given.get(name.removesuffix("s"), ("", PREFIX + name.upper()))
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    # Only the first word is shown: lines that ran together may have a key further on.
    word = re.split(rf"(?i)\s|{PREFIX}", str(value), maxsplit=1)[0][:60]
    word += "" if word == str(value) else "..."
    shown = f" (got {word!r})" if Settings.model_fields[name].repr else ""
    raise ConfigurationError(f"{place}: {reason}{shown}")
