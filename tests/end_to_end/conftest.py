from contextlib import ExitStack

import pytest

from tests.end_to_end.service import Service


@pytest.fixture
def new_service(request, tmp_path):
    """Makes a Service: on the shared servers, or on a `broker` or `redis_server` of the test's own."""
    with ExitStack() as opened:

        def make(broker=None, redis_server=None, **settings):
            broker = broker or request.getfixturevalue("broker")
            redis_server = redis_server or request.getfixturevalue("redis_server")
            return opened.enter_context(Service(broker, redis_server, tmp_path, **settings))

        yield make


@pytest.fixture
def service(new_service):
    return new_service()
