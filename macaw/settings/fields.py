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

    model: str = Field(
        "whisper-base", description="The name of the model that is used when a request names none"
    )
    partial_model: str | None = Field(
        None,
        description="The name of a quicker model that writes the provisional text of live calls",
    )
    host: str = Field("127.0.0.1", description="The address on which the server listens")
    port: Whole = Field(
        8000,
        ge=0,
        le=65535,
        description="The port on which the server listens. With 0, it picks a free one",
    )
    device: Annotated[Literal["auto", "cpu", "cuda"] | None, BeforeValidator(lower)] = Field(
        None,
        description="Where all models run: `auto`, `cpu` or `cuda`. If unset, each model's "
        "manifest decides",
    )
    workers: Count | None = Field(
        None,
        description="How many worker processes each model gets. If unset, the machine's size "
        "decides",
    )
    worker_threads: Count | None = Field(
        None,
        description="How many threads each worker uses. If unset, the number of cores and the "
        "model's speed decide",
    )
    cache_dir: Folder = Field(
        USUAL_CACHE_DIR,
        description="The folder in which models are kept once they are downloaded and converted",
    )
    manifests_dir: Folder | None = Field(
        None, description="A folder of YAML manifests that describe your own models"
    )
    model_idle_s: Seconds = Field(
        300,
        description="How long a model other than the default one may go unused before it is "
        "unloaded",
    )
    worker_deadline_s: Seconds = Field(
        120,
        description="How long a worker may take over one piece of audio before it is replaced. If "
        "unset, a slow model gets longer",
    )
    ray_address: str | None = Field(
        None, description="The address of a Ray cluster on which to run the workers"
    )
    vad_model_dir: Folder | None = Field(
        None,
        description="A folder with your own ONNX file of Silero, the model that detects speech",
    )
    speaker_model: OnnxSource = Field(
        CAM_PLUS_PLUS,
        description="The model that tells voices apart: an ONNX file, or `OWNER/NAME/FILE` on "
        "Hugging Face",
    )
    turn_model: OnnxSource | None = Field(
        None,
        description="A smart-turn v3 model, which hears whether a speaker has finished: an ONNX "
        "file, or `OWNER/NAME/FILE` on Hugging Face",
    )
    speaker_filters: Annotated[dict[str, str], BeforeValidator(split_pairs)] = Field(
        {}, description="Your own speaker filters, each as `name=module:Class`, separated by commas"
    )
    hot_words_file: Folder | None = Field(
        None, description="A file of names and terms to favour in every request"
    )
    examples_file: Folder | None = Field(
        None, description="A file of example sentences, for every request that has none of its own"
    )
    redact: Annotated[tuple[str, ...], parsed_by(parse_redact)] = Field(
        (),
        description="The kinds of secret to mask in every request, such as `pci`, separated by "
        "commas",
    )
    wyoming_port: Whole | None = Field(
        None,
        ge=1,
        le=65535,
        description="The port on which to serve Home Assistant. If unset, it is not served",
    )
    wyoming_host: str = Field(
        "127.0.0.1",
        description="The address on which to serve Home Assistant. Anyone who can reach it needs "
        "no key",
    )
    wyoming_sentences_dir: Folder | None = Field(
        None,
        description="A folder of Home Assistant's sentence files, which list the commands to "
        "listen for",
    )
    wyoming_smart_format: bool = Field(
        False,
        description="Whether Home Assistant gets numbers, dates and other values in a standard "
        "form",
    )
    wyoming_profanity_filter: bool = Field(
        False, description="Whether swear words are masked in the text for Home Assistant"
    )
    wyoming_replace: Annotated[dict[str, str], parsed_by(parse_replace)] = Field(
        {},
        description="Phrases to replace in the text for Home Assistant, as a JSON object of old "
        "and new",
    )
    early_decode: bool = Field(
        True,
        description="Whether to start transcribing as soon as a speaker pauses. The text then "
        "comes sooner, but some work is wasted if they go on",
    )
    gateway_name: Annotated[str, AfterValidator(_check_gateway_name)] = Field(
        "",
        description="This server's name, by which a load balancer sends a returning client back "
        "to it",
    )
    temp_dir: Folder | None = Field(
        None,
        description="The folder that holds uploads while they are transcribed. If unset, the "
        "system's temporary folder is used",
    )
    capture_dir: Folder | None = Field(
        None,
        description="A folder in which to record live sessions for `macaw replay`. If unset, none "
        "is recorded",
    )
    capture_retention_days: float = Field(
        3, gt=0, le=1e6, description="For how many days a recorded session is kept"
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lower)] = (
        Field(
            "info",
            description="The lowest level that is logged: `debug`, `info`, `warning` or `error`",
        )
    )
    log_format: Annotated[Literal["text", "json"], BeforeValidator(lower)] = Field(
        "text",
        description="The form of a log line: `text` (a message, then `key=value` fields) or `json`",
    )

    data_dir: Folder = Field(
        USUAL_DATA_DIR, description="The folder that holds the database and the audio of jobs"
    )
    database_url: Annotated[str, AfterValidator(_check_database_url)] | None = Field(
        None,
        repr=False,
        description="The URL of a PostgreSQL database. If unset, Macaw uses SQLite in the data "
        "folder",
    )
    job_retention_days: float = Field(
        30,
        ge=0,
        le=1e6,
        description="For how many days a job is kept after it ends. With 0, it is kept for ever",
    )
    job_lease_s: float = Field(
        15,
        ge=1,
        le=3600,
        description="How long a server may be unresponsive before its running jobs go back in the "
        "queue",
    )
    outbound_hosts: Annotated[Hosts, BeforeValidator(split_list)] = Field(
        (),
        description="The hosts from which the server may fetch audio, and to which it may send "
        "callbacks, separated by commas",
    )
    webhook_secret: Annotated[str, AfterValidator(_check_webhook_secret)] | None = Field(
        None,
        repr=False,
        description="The base64 secret with which callbacks are signed. If unset, they are not "
        "signed",
    )

    api_keys: Annotated[Keys, BeforeValidator(split_list)] = Field(
        (), repr=False, description="The API keys that the server accepts, separated by commas"
    )
    keys_file: Folder | None = Field(
        None, description="A file of named API keys, which `macaw keys` writes"
    )
    twilio_auth_token: Annotated[str, AfterValidator(check_key)] | None = Field(
        None,
        repr=False,
        description="Your Twilio account's auth token. A stream that Twilio has signed with it "
        "needs no API key",
    )
    twilio_key_name: Annotated[str | None, BeforeValidator(lower)] = Field(
        None,
        description="The name of the API key to which Twilio's signed streams belong. If unset, "
        "they belong to the first key",
    )
    allow_anonymous: bool = Field(
        False,
        description="Whether a server without API keys may listen on an address that other "
        "machines can reach",
    )
    asr_without_key: bool = Field(
        False,
        description="Whether Bazarr's routes, `/asr` and `/detect-language`, work without an API "
        "key",
    )
    secrets_need_room: bool = Field(
        False,
        description="Whether a client secret can join a room only if it was made for that room",
    )
    allowed_origins: Annotated[Origins, BeforeValidator(split_list)] = Field(
        (),
        description="The origins of other sites whose pages may call the server, separated by "
        "commas. `*` allows any",
    )

    max_upload_bytes: Size = Field(
        2 << 30, ge=1, description="The largest file that may be uploaded"
    )
    max_audio_duration_s: Seconds = Field(
        6 * 3600, description="The longest audio that one file may hold"
    )
    max_channels: Count = Field(
        32, description="The most channels that a file or a live stream may have"
    )
    max_sample_rate: int = Field(
        384_000,
        ge=16_000,
        description="The highest sample rate of the audio, in Hz. A live stream is also limited "
        "to 192000",
    )
    max_message_bytes: Size = Field(
        24 << 20, ge=1024, description="The largest message that a client may send on a socket"
    )
    max_text_chars: Count = Field(
        16_384, description="The most characters in a prompt or another text field"
    )
    max_participants: Count = Field(32, description="The most participants in one live session")
    max_sessions: Count = Field(500, description="The most live sockets that may be open at once")
    max_final_wait_s: float = Field(
        2,
        ge=0,
        le=1e9,
        description="The longest that finished speech should wait for a worker. A new call that "
        "would exceed it is refused. With 0, no call is refused for load",
    )
    max_sockets_per_secret: Count = Field(
        8, description="The most live sockets that one client secret may have open"
    )
    max_viewers: Count = Field(
        2000, description="The most sockets that may be open only to read captions"
    )
    max_kept_sessions: Whole = Field(
        500, ge=0, description="The most sessions that are kept for clients whose connection broke"
    )
    max_queued_uploads: Count = Field(
        64, description="The most uploads at once, whether arriving, waiting or being transcribed"
    )
    max_queued_jobs: Count = Field(
        10_000, description="The most unfinished jobs that one API key may have"
    )
    max_job_audio_bytes: Size = Field(
        100 << 30, ge=1, description="The most disk space that the audio of all jobs may take"
    )
    max_capture_bytes: Size = Field(
        1 << 30, ge=1 << 20, description="The most disk space that all recorded sessions may take"
    )
    fetch_deadline_s: Seconds = Field(
        600, description="How long the server may take to download audio from a `url`"
    )
    max_loaded_models: Count = Field(
        3, description="The most models in memory at once, including the default one"
    )
    max_idle_s: Seconds = Field(900, description="How long a live socket may send almost no audio")
    client_stall_s: Seconds = Field(
        30, description="How long a client may stall while it sends a request or reads a reply"
    )
    resume_window_s: float = Field(
        30,
        ge=0,
        le=1e9,
        description="How long a client whose connection broke has to reconnect to its session",
    )
    drain_s: float = Field(
        0,
        ge=0,
        le=1e9,
        description="How long calls and uploads may go on after the server is told to stop",
    )
    shutdown_deadline_s: Seconds = Field(
        20, description="How long a stopping server then has to send its last results"
    )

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
