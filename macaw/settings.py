"""The server's settings: a flag wins over `MACAW_*` in the environment, which wins over `.env`."""

import difflib
import io
import json
import os
import re
from abc import abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import platformdirs
from dotenv.parser import parse_stream
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ByteSize,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from macaw.errors import ConfigurationError, MacawError
from macaw.text.files import read_text
from macaw.text.lines import without_invisibles
from macaw.text.options import parse_redact, parse_replace

PREFIX = "MACAW_"
ENV_FILE = Path(".env")
USUAL_CACHE_DIR = Path("~/.cache/macaw")
USUAL_DATA_DIR = Path("~/.local/share/macaw")
CAM_PLUS_PLUS = (
    "csukuangfj/speaker-embedding-models/3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx"
    "@0743f301363dec56491a490f6d6cbc9d67f9a3bf"
)
# Not mistakes: the client's address, and what Kubernetes sets for Services named macaw or macaw-*.
_FOREIGN_NAMES = re.compile(r"url|(\w+_)?(service_(host|port(_\w+)?)|port_\d+_(tcp|udp|sctp)\w*)")
# Only its value tells a Service's MACAW_PORT from ours.
_SERVICE_ADDRESS = re.compile(r"\w+_PORT=(tcp|udp|sctp)://\S+:\d+")
_HUB_FILE = re.compile(r"\w[\w.-]*/[\w.-]+(?<!\.onnx)(/[^@\x00-\x1f]+)?(@[\w./-]+)?")


def _split(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        items = json.loads(value) if value.startswith(("[", "{")) else _between_commas(value)
    except (ValueError, RecursionError):
        raise ValueError("is not valid JSON; a comma-separated list also works") from None
    if not items and not value.startswith(("[", "{")):  # Or a slip would turn the keys off.
        raise ValueError("holds only commas")
    return items


def _between_commas(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _split_pairs(value: Any) -> Any:
    if not isinstance(items := _split(value), list):
        return items
    pairs = [str(item).partition("=") for item in items]
    if not all(name and ":" in target for name, _, target in pairs):
        raise ValueError("each entry should look like name=module:Class")
    return {name.strip(): target.strip() for name, _, target in pairs}


def _parsed_by(parse: Callable[[Any], Any]) -> BeforeValidator:
    def validate(value: Any) -> Any:
        try:
            return parse(_split(value))
        except MacawError as error:
            raise ValueError(error.message) from None

    return BeforeValidator(validate)


def _check_key(key: str) -> str:
    if not re.fullmatch(r"[!#-&(-~]+", key):
        raise ValueError("keys are ASCII without spaces or quotes, separated by commas")
    if re.fullmatch(r"\$(\{.*\}|\(\w+\)|[A-Z][A-Z_]+)", key):  # Anyone could guess that key.
        raise ValueError("holds a variable's name, and `$` is not expanded; write the key itself")
    return key


def _check_origin(origin: str) -> str:
    origin = origin.lower().removesuffix("/")
    if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/\s*]+", origin):
        raise ValueError("an origin looks like https://app.example.com, with no path")
    return re.sub(r"^(http://.+):80$|^(https://.+):443$", r"\1\2", origin)  # As browsers send it.


def _check_gateway_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9-]{0,63}", name):
        raise ValueError("use up to 63 letters, digits and hyphens")
    return name


def _check_outbound_host(entry: str) -> str:
    """As a URL spells it: in lower case and in ASCII, and an IPv6 address in brackets."""
    entry = f"[{entry}]" if re.fullmatch(r"[0-9A-Fa-f]*(:[0-9A-Fa-f.]*){2,7}", entry) else entry
    if not (match := re.fullmatch(r"([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?", entry.lower())):
        raise ValueError("write each as files.example.com or 10.0.0.5:9000, with no scheme or path")
    return match[1].encode("idna").decode() + (match[2] or "")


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


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _absolute(path: Path) -> Path:
    if re.search(r"^\$|\$[{(]|/\$[A-Z_]{2,}\b|%[A-Za-z_]{3,}%", str(path)):
        raise ValueError("variables are not expanded; write the path in full, or ~ for your home")
    if re.search(r"""^["']|[\x00-\x1f]""", str(path)):
        raise ValueError(
            "holds a stray quote or a control character; write the path without quotes"
        )
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises on "~nobody")


def _locate_onnx(source: str) -> str:
    """An absolute path, or else a hub name. `a/b.onnx` is too short to name a file at the hub."""
    is_hub_name = _HUB_FILE.fullmatch(source)
    return source if is_hub_name and not os.path.lexists(source) else str(_absolute(Path(source)))


def _whole_number(value: Any) -> Any:
    if re.fullmatch(r"[1-9]\d{0,2}([., ']\d{3})+", str(value)):
        raise ValueError("write it without a thousands separator")
    return value


def _byte_count(size: Any) -> int:
    """Pydantic's own parser stops at what it does not know, and would make 1 byte of `1,5GB`."""
    if isinstance(size, str) and not re.fullmatch(r"\d+(\.0)?|\d*\.?\d++ *[A-Za-z]+", size):
        raise ValueError("write a number of bytes such as 1000000, or a size such as 1.5GB")
    return TypeAdapter(ByteSize).validate_python(size)


def _default_cache_dir() -> Path:
    """Models that were prepared in the usual place stay in use."""
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    is_used = base.is_absolute() and not os.path.lexists(_absolute(USUAL_CACHE_DIR))
    return base / "macaw" if is_used else USUAL_CACHE_DIR


Whole = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
Size = Annotated[int, BeforeValidator(_byte_count)]
Folder = Annotated[Path, AfterValidator(_absolute)]
OnnxSource = Annotated[str, AfterValidator(_locate_onnx)]
Keys = tuple[Annotated[str, AfterValidator(_check_key)], ...]
Hosts = tuple[Annotated[str, AfterValidator(_check_outbound_host)], ...]
Origins = tuple[Annotated[str, AfterValidator(_check_origin)], ...]


class _VariableSource(PydanticBaseSettingsSource):
    """Unlike pydantic's own sources, these refuse a misspelt name, and know where each was set."""

    origin: str

    @abstractmethod
    def variables(self) -> Iterator[tuple[str, str]]: ...

    def given(self) -> dict[str, tuple[str, str]]:
        """Each setting's value and where it was set. An empty value means unset."""
        given, names = {}, self.settings_cls.model_fields
        for key, value in self.variables():
            name, place = key.lower().removeprefix(PREFIX.lower()), self.origin + key
            if not key.upper().startswith(PREFIX) or _FOREIGN_NAMES.fullmatch(name):
                continue
            if name not in (*names, "api_key"):
                close = difflib.get_close_matches(name, names, n=1)
                hint = f"; did you mean {PREFIX}{close[0].upper()}?" if close else ""
                raise ConfigurationError(f"{place}: no such setting{hint}")
            if "\ufffd" in value:
                raise ConfigurationError(f"{place}: is in an older encoding; save it as UTF-8")
            if re.match(r"\s*[\u2018\u2019\u201c-\u201e\xab]", value):
                raise ConfigurationError(f"{place}: use straight quotes or none, not curly ones")
            if value.strip():
                given[name] = (value.strip(), place)
        return given

    def get_field_value(self, field: Any, field_name: str) -> tuple[Any, str, bool]:
        return self().get(field_name), field_name, False

    def __call__(self) -> dict[str, Any]:
        return {name: value for name, (value, _) in self.given().items()}


class _EnvironmentSource(_VariableSource):
    origin = "environment variable "

    def variables(self) -> Iterator[tuple[str, str]]:
        """Docker passes on an env file's lines as written: with their quotes and comments."""
        for key, value in os.environ.items():
            if key.upper().startswith(PREFIX) and not _SERVICE_ADDRESS.fullmatch(f"{key}={value}"):
                quoted = re.fullmatch(r"""\s*(["'])(.*?)\1(\s++#.*)?\s*+""", value)
                is_path = value.startswith(("/", "~", "."))  # Such as "/calls/take #2".
                yield key, quoted[2] if quoted else re.split(" # " if is_path else r"\s#", value)[0]


class _EnvFileSource(_VariableSource):
    origin = f"{ENV_FILE}: "

    def variables(self) -> Iterator[tuple[str, str]]:
        if not os.path.isfile(ENV_FILE):  # noqa: PTH113 (Path's raises in an unreadable folder)
            return
        # Pasting from a web page brings no-break and zero-width spaces.
        text = without_invisibles(read_text(ENV_FILE, strict=False)).replace("\xa0", " ")
        # The parser takes quadratic time over a run of spaces, and older ones read `A= #b` as `#b`.
        text = re.sub(r"(?m)^([^=\n]*+=)[ \t]++#.*", r"\1", re.sub(r"[^\S\n]{64,}", " " * 64, text))
        for line in parse_stream(io.StringIO(text)):
            source = line.original.string
            if line.key and line.value is not None and re.fullmatch(r"[\w.-]+", line.key):
                yield line.key, line.value
            elif (line.error or line.key) and (key := re.search(rf"(?i){PREFIX}\w*", source)):
                number = line.original.line + source[: key.start()].count("\n")
                advice = "write it as NAME=value, with any quote closed"
                raise ConfigurationError(f"{ENV_FILE}: {key[0]} on line {number}: {advice}")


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
    sources: ClassVar[tuple[type[_VariableSource], ...]] = (_EnvironmentSource,)

    model: str = Field("whisper-base", description="The default model: a manifest's name")
    partial_model: str | None = Field(None, description="A quicker model to write live partials")
    host: str = Field("127.0.0.1", description="The address to listen on")
    port: Whole = Field(
        8000, ge=0, le=65535, description="The port to listen on; 0 picks a free one"
    )
    device: Annotated[Literal["auto", "cpu", "cuda"] | None, BeforeValidator(_lower)] = Field(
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
    speaker_filters: Annotated[dict[str, str], BeforeValidator(_split_pairs)] = Field(
        {}, description="Further speaker filters, as `name=module:Class`, comma-separated"
    )
    hot_words_file: Folder | None = Field(None, description="Hot words added to every request")
    redact: Annotated[tuple[str, ...], _parsed_by(parse_redact)] = Field(
        (), description="What is redacted in every request, such as `pci`, comma-separated"
    )
    wyoming_port: Whole | None = Field(
        None, ge=1, le=65535, description="The port for Home Assistant; unset, Wyoming is off"
    )
    wyoming_host: str = Field("127.0.0.1", description="Where Wyoming listens. It has no keys")
    wyoming_smart_format: bool = Field(False, description="`smart_format` for Wyoming's clients")
    wyoming_profanity_filter: bool = Field(False, description="`profanity_filter` for them")
    wyoming_replace: Annotated[dict[str, str], _parsed_by(parse_replace)] = Field(
        {}, description="`replace` for them, as a JSON object"
    )
    early_decode: bool = Field(True, description="Start on a turn's final during its closing pause")
    gateway_name: Annotated[str, AfterValidator(_check_gateway_name)] = Field(
        "", description="Prefixes resume tokens, so that a load balancer can route them"
    )
    temp_dir: Folder | None = Field(None, description="Where uploads wait; unset, the system's")
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        Field("info", description="`debug`, `info`, `warning` or `error`")
    )
    log_format: Annotated[Literal["text", "json"], BeforeValidator(_lower)] = Field(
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
    outbound_hosts: Annotated[Hosts, BeforeValidator(_split)] = Field(
        (), description="The only hosts that `url` and callbacks may name, comma-separated"
    )
    webhook_secret: Annotated[str, AfterValidator(_check_webhook_secret)] | None = Field(
        None, repr=False, description="Signs callbacks; unset, they are unsigned"
    )

    api_keys: Annotated[Keys, BeforeValidator(_split)] = Field(
        (), repr=False, description="The keys that clients must give, comma-separated"
    )
    twilio_auth_token: Annotated[str, AfterValidator(_check_key)] | None = Field(
        None, repr=False, description="Checks Twilio's signature, which counts as the first key"
    )
    allow_anonymous: bool = Field(False, description="Serve beyond loopback though no key is set")
    secrets_need_room: bool = Field(False, description="A secret minted for no room opens none")
    allowed_origins: Annotated[Origins, BeforeValidator(_split)] = Field(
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
    max_kept_sessions: Whole = Field(500, ge=0, description="Sessions that wait for a resume")
    max_queued_uploads: Count = Field(64, description="Uploads arriving, waiting or under way")
    max_queued_jobs: Count = Field(10_000, description="Unfinished jobs of one key")
    max_job_audio_bytes: Size = Field(100 << 30, ge=1, description="The stored audio of all jobs")
    fetch_deadline_s: Seconds = Field(600, description="Downloading the audio at a `url`")
    max_loaded_models: Count = Field(3, description="Models in memory, the default included")
    max_idle_s: Seconds = Field(900, description="A live socket that sends next to no audio")
    client_stall_s: Seconds = Field(30, description="A client that stops sending or reading")
    resume_window_s: float = Field(30, ge=0, le=1e9, description="The wait for a resume")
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
        if "api_key" in given:
            given.setdefault("api_keys", given.pop("api_key"))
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
    def live_share_count(self) -> int:
        """Among how many live capacity is shared. Wyoming's clients together count as a key."""
        return max(1, len(set(self.api_keys))) + bool(self.wyoming_port)


class _SettingsWithEnvFile(Settings):
    sources = (_EnvironmentSource, _EnvFileSource)


def load_settings(**flags: Any) -> Settings:
    """Flags that are None were not given. A mistake is one line that says where it was made."""
    flags = {name: value for name, value in flags.items() if value is not None}
    try:
        return _SettingsWithEnvFile(**flags)
    except ValidationError as error:
        problem = error.errors()[0]
    name = str(problem["loc"][0])
    given = _EnvFileSource(Settings).given() | _EnvironmentSource(Settings).given()
    given |= {flag: (value, f"--{flag.replace('_', '-')}") for flag, value in flags.items()}
    value, place = given.get(name) or given.get(name.removesuffix("s"), ("", PREFIX + name.upper()))
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    # Only the first word is shown: lines that ran together may have a key further on.
    word = re.split(rf"(?i)\s|{PREFIX}", str(value), maxsplit=1)[0][:60]
    word += "" if word == str(value) else "..."
    shown = f" (got {word!r})" if Settings.model_fields[name].repr else ""
    raise ConfigurationError(f"{place}: {reason}{shown}")
