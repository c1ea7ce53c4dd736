"""Gives each endpoint its route."""

from functools import partial

from aiohttp import web

from streams.messages.asyncapi import asyncapi_document
from streams.web.api import anomalies, fleet, groups, meters, readings, states, statistics
from streams.web.api.endpoint import Endpoint, Source
from streams.web.api.openapi import openapi_document
from streams.web.replies import json_reply

ENDPOINTS = tuple(
    endpoint
    for module in (fleet, meters, readings, states, statistics, groups, anomalies)
    for endpoint in module.ENDPOINTS
)
# A name may hold any character, slashes too, so the routes with something after it are tried first.
_ANY_NAME = r"{id:[\s\S]+}"


def api_routes(source: Source) -> list[web.RouteDef]:
    documents = {
        "/openapi.json": openapi_document(ENDPOINTS),
        "/asyncapi.json": asyncapi_document(source.store.prefix),
    }
    return [
        *(web.get(path, partial(_send, document)) for path, document in documents.items()),
        *(
            web.get(each.path.replace("{id}", _ANY_NAME), partial(_answer, each, source))
            for each in sorted(ENDPOINTS, key=lambda each: each.path.endswith("{id}"))
        ),
    ]


async def _answer(endpoint: Endpoint, source: Source, request: web.Request) -> web.Response:
    return json_reply(await endpoint.answer(source, endpoint.query_of(request)))


async def _send(document: object, _: web.Request) -> web.Response:
    return json_reply(document)
