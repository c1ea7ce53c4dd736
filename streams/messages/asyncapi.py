"""The AsyncAPI document. `python -m streams.messages.asyncapi docs` writes it and the JSON Schemas."""

import json
import sys
from importlib.metadata import version
from pathlib import Path

from streams.messages.outputs import Outgoing
from streams.messages.schemas import CONTENTS, Schema, schemas_of, topic_schema, value_type
from streams.messages.topics import OUTPUT_TOPICS, Topic

_ABOUT = (
    "Forecasts and anomaly flags for live smart-meter data. Delivery is at least once: a repeat has the same "
    "`id`, and a revision a new one. Output times are in UTC. Later versions may add fields."
)


def asyncapi_document(prefix: str = "metercast") -> Schema:
    payloads, schemas = schemas_of([value_type(topic) for topic in CONTENTS], "#/components/schemas/")
    channels, operations, messages = {}, {}, {}
    for (topic, content), payload in zip(CONTENTS.items(), payloads, strict=True):
        name = topic.replace(".", "-")
        messages[content.name] = _message(topic, payload, prefix)
        own = {content.name: {"$ref": f"#/components/messages/{content.name}"}}
        channels[name] = {"address": topic.named(prefix), "messages": own}
        action = "send" if topic in OUTPUT_TOPICS else "receive"
        operations[f"{action}-{name}"] = {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "metercast", "version": version("metercast"), "description": _ABOUT},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": schemas},
    }


def generated_files() -> dict[str, str]:
    """The text of each file, by its path under docs/."""
    documents = {f"schemas/{content.name}.json": topic_schema(topic) for topic, content in CONTENTS.items()}
    documents["asyncapi.json"] = asyncapi_document()
    return {path: json.dumps(each, indent=2, ensure_ascii=False) + "\n" for path, each in documents.items()}


def _message(topic: Topic, payload: Schema, prefix: str) -> Schema:
    content = CONTENTS[topic]
    message: Schema = {"name": content.name, "payload": payload}
    if content.key:
        key = {"type": "string", "description": f"The message's `{content.key}`."}
        message["bindings"] = {"kafka": {"key": key, "bindingVersion": "0.5.0"}}
    if topic in OUTPUT_TOPICS:
        headers = {
            name: {"type": "string", "const": value.decode()}
            for name, value in Outgoing(topic, None, None, "").headers(prefix)
        }
        headers["ce_id"] = {"type": "string", "description": "The message's `id`."}
        message["headers"] = {
            "type": "object",
            "description": "CloudEvents 1.0, in binary mode.",
            "properties": headers,
            "required": list(headers),
        }
    return message


if __name__ == "__main__":
    for path, text in generated_files().items():
        target = Path(sys.argv[1], path)
        target.parent.mkdir(exist_ok=True)
        target.write_text(text, encoding="utf-8")
