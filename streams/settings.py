"""Settings: flags first, then METERCAST_* variables, then a TOML file."""

import logging
import os
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, Final, Literal
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from forecasting.errors import BadInput
from forecasting.meter.countries import check_country, country_doubt
from forecasting.meter.zones import zone_named
from forecasting.models.catalog import DEFAULT_MODEL, MODEL_CHOICES, check_model_name

log = logging.getLogger(__name__)

DEFAULT_CONFIG = Path("metercast.toml")
LONGEST_STATION: Final = 128
_TOKEN_URL = re.compile(
    r"(https://([\w-]+(\.[\w-]+)*|\[[\da-fA-F:]+\])|http://(localhost|127\.0\.0\.1|\[::1\]))(:\d{1,5})?(/[!-~]*)?",
    re.ASCII,
)
_PLAIN_URL = re.compile(r"https?://([\w-]+(\.[\w-]+)*|\[[\da-fA-F:]+\])(:\d{1,5})?(/[\w./~%-]*)?", re.ASCII)
_REGISTRY_URL = re.compile(
    r"https?://([\w%.~:-]+@)?([\w-]+(\.[\w-]+)*|\[[\da-fA-F:]+\])(:\d{1,5})?(/[\w%./~-]*)?", re.ASCII
)
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})")
_SENTINEL_SCHEMES = ("redis+sentinel", "rediss+sentinel")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="METERCAST_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    kafka: str = Field("127.0.0.1:9092", description="Kafka brokers, as a comma-separated host:port list.")
    redis: str = Field(
        "redis://127.0.0.1:6379",
        repr=False,
        description="Redis URL, of one server or of any node of a Redis Cluster, or "
        "`redis+sentinel://HOST:PORT,HOST:PORT/SERVICE`. `rediss` in place of `redis` uses TLS.",
    )
    prefix: str = Field("metercast", description="Prefix of topics, consumer groups and Redis keys.")
    timezone: str = Field("UTC", description="Zone of meters and groups that the registry gives none.")
    country: str | None = Field(None, description="Holidays of meters with no country: `DE`, `GB-ENG`.")
    station: str | None = Field(
        None,
        max_length=LONGEST_STATION,
        description="Weather station of meters that the registry gives none.",
    )
    model: str = Field(DEFAULT_MODEL, description=f"Forecast model: {MODEL_CHOICES}.")
    train_pool: bool = Field(
        True, description="Train the pooled model on the fleet. If false, forecasts repeat to the last digit."
    )
    history_days: int = Field(400, ge=35, le=4000, description="Days of history kept for a meter.")
    silent_hours: float = Field(
        30, gt=0, le=840, description="Hours with no reading until a meter is silent."
    )
    session_timeout: float = Field(
        10, ge=1, le=300, description="Seconds until Kafka gives a lost worker's partitions to others."
    )
    partitions: int = Field(12, ge=1, le=1024, description="Partitions of each topic that metercast creates.")
    shards: int | None = Field(
        None,
        ge=64,
        le=1024,
        description="[Shards](architecture.md#shards) of a new installation. Unset: as stored, or else 64.",
    )
    replication: int | None = Field(
        None, ge=1, description="Replicas of each topic that metercast creates. Unset: one a broker, up to 3."
    )
    http: str = Field("127.0.0.1:6066", description="Address of the dashboard, API, probes and metrics.")
    http_token: SecretStr | None = Field(None, description="Token for the dashboard and API.")
    http_write_token: SecretStr | None = Field(
        None, description="Token that also writes through the API. Unset: the API is read-only."
    )
    http_allow_anonymous: bool = Field(
        False, description="Serve meter data with no token on an address other than loopback."
    )
    http_readings_a_second: int = Field(
        10_000, ge=1, description="Readings that a worker takes by `POST /v1/readings`, on average."
    )
    schema_registry: SecretStr | None = Field(
        None, description="URL of a Schema Registry, with any user and password. Lets readings be Avro."
    )
    schema_registry_ca_file: Path | None = Field(None, description="CA certificates of that registry.")
    sources: dict[str, dict[str, Any]] = Field(
        {},
        description="[Your own topics](sources.md#from-a-topic-of-your-own), by name. As a variable, JSON.",
    )
    log_format: Literal["text", "json"] = Field("text", description="`text` or `json` log lines.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="Least level logged.")
    kafka_tls: bool = Field(False, description="Reach Kafka over TLS.")
    kafka_ca_file: Path | None = Field(None, description="CA certificates of the brokers. Turns TLS on.")
    kafka_cert_file: Path | None = Field(None, description="Client certificate for Kafka. Turns TLS on.")
    kafka_key_file: Path | None = Field(None, description="Key of that certificate, if in a file of its own.")
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = Field(
        "PLAIN", description="`PLAIN`, `SCRAM-SHA-256`, `SCRAM-SHA-512` or `OAUTHBEARER`."
    )
    kafka_username: str | None = Field(None, description="SASL user. Turns SASL on.")
    kafka_password: SecretStr | None = Field(None, description="SASL password.")
    kafka_oauth_url: str | None = Field(
        None, description="The identity provider's token endpoint. Turns `OAUTHBEARER` on."
    )
    kafka_oauth_client_id: str | None = Field(None, description="OAuth client id.")
    kafka_oauth_secret: SecretStr | None = Field(None, description="OAuth client secret.")
    kafka_oauth_scope: str | None = Field(None, description="Scope to ask a token for.")
    kafka_oauth_audience: str | None = Field(None, description="Audience to ask a token for.")
    kafka_oauth_extensions: str | None = Field(None, description="SASL extensions: `name=value,name=value`.")
    kafka_oauth_ca_file: Path | None = Field(None, description="CA certificates of the identity provider.")
    redis_password: SecretStr | None = Field(None, description="Redis password, if not in the URL.")
    redis_ca_file: Path | None = Field(None, description="CA certificates of Redis, for `rediss://`.")
    redis_sentinel_username: str | None = Field(None, description="User of the sentinels, if they have one.")
    redis_sentinel_password: SecretStr | None = Field(None, description="Password of the sentinels.")
    open_meteo_key: SecretStr | None = Field(None, description="API key of a paid plan of Open-Meteo.")
    open_meteo_url: str | None = Field(
        None, description="The `/v1/forecast` address of an Open-Meteo server of your own."
    )
    webhook_url: SecretStr | None = Field(None, description="Where messages are posted. Turns webhooks on.")
    webhook_secret: SecretStr | None = Field(
        None, description="What they are signed with: `whsec_` and base64."
    )
    webhook_topics: str = Field(
        "demand-response,incidents,settlements", description="The output topics to post, parted by commas."
    )
    openadr_url: str | None = Field(None, description="Base URL of an OpenADR 3.1 VTN. Turns OpenADR on.")
    openadr_client_id: str | None = Field(None, description="OAuth client id at the VTN.")
    openadr_secret: SecretStr | None = Field(None, description="OAuth client secret at the VTN.")
    openadr_token_url: str | None = Field(None, description="Token endpoint. Unset: the VTN's `/auth/token`.")
    openadr_scope: str | None = Field(None, description="Scope to ask a token for.")
    openadr_program: str | None = Field(None, description="Name of the events' program. Unset: the prefix.")
    openadr_from: Literal["dispatches", "triggers"] = Field(
        "dispatches", description="What becomes an event: `dispatches` or `triggers`."
    )

    @field_validator("webhook_topics", mode="before")
    @classmethod
    def _may_be_list(cls, value: object) -> object:
        return ",".join(map(str, value)) if isinstance(value, list) else value

    @field_validator("kafka", "http")
    @classmethod
    def _are_addresses(cls, value: str) -> str:
        addresses = [address.strip() for address in value.split(",")]
        for address in addresses:
            if not (found := _ADDRESS.fullmatch(address)) or int(found[2]) > 65535:
                raise ValueError("expected host:port, such as 127.0.0.1:9092")
        return ",".join(addresses)

    @field_validator("redis")
    @classmethod
    def _is_redis_url(cls, value: str) -> str:
        try:
            parts = urlsplit(value)
            if parts.scheme in _SENTINEL_SCHEMES:
                usable = bool(_sentinels_in(value) and re.fullmatch(r"/[^/]+(/\d*)?", parts.path))
            else:
                usable = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
        except ValueError:  # Its text can quote a part of the password.
            usable = False
        if not usable:
            raise ValueError(
                "expected a URL such as redis://127.0.0.1:6379 or redis+sentinel://HOST:PORT/SERVICE, "
                "with any password percent-encoded"
            )
        return value

    @field_validator("kafka_oauth_url")
    @classmethod
    def _is_token_url(cls, value: str | None) -> str | None:
        if value and not _TOKEN_URL.fullmatch(value):
            raise ValueError("expected an https:// URL with no user or password, or http:// on this machine")
        return value

    @field_validator("open_meteo_url")
    @classmethod
    def _is_weather_url(cls, value: str | None, known: ValidationInfo) -> str | None:
        if value and not _PLAIN_URL.fullmatch(value):
            raise ValueError("expected an http:// or https:// URL with no user, password or query")
        if value and known.data.get("open_meteo_key") and not _TOKEN_URL.fullmatch(value):
            raise ValueError("with a key, expected an https:// URL, or http:// on this machine")
        return value

    @field_validator("schema_registry")
    @classmethod
    def _is_registry_url(cls, value: SecretStr | None) -> SecretStr | None:
        if value and not _REGISTRY_URL.fullmatch(value.get_secret_value()):
            raise ValueError(
                "expected a URL such as http://127.0.0.1:8081, with any password percent-encoded"
            )
        return value

    @field_validator("kafka_oauth_extensions")
    @classmethod
    def _are_extensions(cls, value: str | None) -> str | None:
        pairs = [pair.strip() for pair in value.split(",")] if value else []
        # The letters that RFC 7628 allows.
        if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair) for pair in pairs):
            raise ValueError("expected pairs such as logicalCluster=lkc-1,identityPoolId=pool-1")
        return ",".join(pairs) or None

    @field_validator("prefix")
    @classmethod
    def _is_name(cls, value: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", value):
            raise ValueError("expected up to 100 letters, digits, dots, dashes or underscores")
        return value

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, value: str) -> str:
        zone_named(value)
        return value

    @field_validator("country")
    @classmethod
    def _is_country(cls, value: str | None) -> str | None:
        return value and check_country(value)

    @field_validator("station", mode="before")
    @classmethod
    def _is_station(cls, value: object) -> object:
        """Stations often have numbers for names, which TOML and JSON leave unquoted."""
        return str(value).strip() or None if isinstance(value, str | int) else value

    @field_validator("model")
    @classmethod
    def _is_model(cls, value: str) -> str:
        return check_model_name(value)

    def __hash__(self) -> int:
        """pydantic's own fails on `sources`."""
        return hash((self.kafka, self.prefix))

    @property
    def redis_address(self) -> str:
        """Where Redis is, without user or password."""
        parts = urlsplit(self.redis)
        if parts.scheme in _SENTINEL_SCHEMES:
            return parts.netloc.rpartition("@")[2] + parts.path
        return parts.path if parts.scheme == "unix" else f"{parts.hostname}:{parts.port or 6379}"

    @property
    def redis_sentinels(self) -> list[tuple[str, int]]:
        """Host and port of each, or none if Redis is reached directly."""
        return _sentinels_in(self.redis) if urlsplit(self.redis).scheme in _SENTINEL_SCHEMES else []


def _sentinels_in(url: str) -> list[tuple[str, int]]:
    each_alone = [urlsplit(f"//{each}") for each in urlsplit(url).netloc.rpartition("@")[2].split(",")]
    found = [(each.hostname, each.port or 26379) for each in each_alone if each.hostname]
    return found if len(found) == len(each_alone) else []


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Flags that are None were not given. The file is `config`, METERCAST_CONFIG or ./metercast.toml."""
    in_environment = {name.lower() for name, value in os.environ.items() if value}
    from_file = {
        name: value
        for name, value in _read_config(config).items()
        if f"metercast_{name}" not in in_environment
    }
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**(from_file | given))
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        if first["type"] == "extra_forbidden":
            raise BadInput(f"unknown setting {name!r}: see docs/settings.md for the names") from None
        cause = first["msg"].removeprefix("Value error, ")
        raise BadInput(f"setting {name} (METERCAST_{name.upper()}): {cause}") from None


@cache
def warn_of_country(code: str | None) -> None:
    """Once for each code."""
    if code and (doubt := country_doubt(code)):
        log.warning("country: %s", doubt)


def _read_config(path: Path | None) -> dict[str, Any]:
    named = path or os.environ.get("METERCAST_CONFIG")
    if not named and not DEFAULT_CONFIG.is_file():
        return {}
    path = Path(named or DEFAULT_CONFIG)
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise BadInput(f"cannot read the settings file {path}: {error.strerror}") from None
    except ValueError as error:
        raise BadInput(f"the settings file {path} is not UTF-8 TOML: {error}") from None
