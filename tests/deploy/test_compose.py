"""docker-compose.yml and the Dockerfile, checked without a Docker engine."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from streams.settings import Settings
from tests.servers.kafka_jars import POM
from tests.servers.redis_servers import EmbeddedRedis

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
OURS = [name for name, service in SERVICES.items() if "build" in service]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", " ")


def settings_of(name):
    values = {
        variable.removeprefix("METERCAST_").lower(): re.sub(r"\$\{\w+:-(.*)\}", r"\1", value)
        for variable, value in SERVICES[name]["environment"].items()
    }
    return Settings(**{name: value for name, value in values.items() if value})


def instructions(word, text=DOCKERFILE):
    return [shlex.split(line)[1:] for line in text.splitlines() if line.startswith(f"{word} ")]


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert sorted(ports) == ["127.0.0.1:6066:6066", "127.0.0.1:6379:6379", "127.0.0.1:9092:9092"]


@pytest.mark.parametrize("name", OURS)
def test_workers_have_valid_settings_that_lead_to_the_servers_and_wait_for_them(name):
    settings = settings_of(name)
    assert f"CONTAINERS://{settings.kafka}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    for host in (settings.kafka.split(":")[0], settings.redis_address.split(":")[0]):
        assert SERVICES[name]["depends_on"][host] == {"condition": "service_healthy"}
        assert "healthcheck" in SERVICES[host]


def test_every_role_runs():
    roles = {word for name in OURS for word in SERVICES[name]["command"][2::2]}
    assert roles == {"ingest", "forecast", "groups", "web"}


def test_redis_started_with_its_arguments_writes_to_disk_and_never_evicts():
    with EmbeddedRedis(["--appendonly", "no", *SERVICES["redis"]["command"][1:]]) as server:
        config = server.client(decode_responses=True).config_get("*")
    assert (config["appendonly"], config["maxmemory-policy"]) == ("yes", "noeviction")


def test_data_is_on_named_volumes():
    kafka_folder = SERVICES["kafka"]["environment"]["KAFKA_LOG_DIRS"]
    for name, folder in (("kafka", kafka_folder), ("redis", "/data")):
        assert SERVICES[name]["volumes"] == [f"{name}:{folder}"]
        assert name in COMPOSE["volumes"]


def test_kafka_is_the_version_that_the_tests_run_on():
    version = SERVICES["kafka"]["image"].split(":")[1]
    assert f"<kafka.version>{version}</kafka.version>" in POM.read_text()


def test_the_image_does_not_run_as_root():
    last_stage = DOCKERFILE.rsplit("\nFROM ", 1)[1]
    user, group = instructions("USER", last_stage)[-1][0].split(":")
    assert int(user) > 0 and int(group) > 0


def test_the_build_is_given_just_the_files_that_it_copies():
    copies = [words for words in instructions("COPY") if not words[0].startswith("--from")]
    copied = {source for words in copies for source in words[:-1]}
    allowed = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert copied == set(allowed)
    assert all((ROOT / source).exists() for source in copied)
