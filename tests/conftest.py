from app.runtime import prepare_numerics

prepare_numerics()

from contextlib import ExitStack  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from starlette.testclient import TestClient  # noqa: E402

from app.api.application import create_app  # noqa: E402
from app.jobs.queue import prepare_database  # noqa: E402
from app.services.context import Context  # noqa: E402
from app.settings import Settings  # noqa: E402
from tests.support.api import Api, InlineApi  # noqa: E402
from tests.support.processes import Deployment  # noqa: E402
from tests.support.resources import delete_all, empty_database  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("database") and "backend" in metafunc.fixturenames:
        metafunc.parametrize("backend", ["sqlite", "postgres"])


def pytest_collection_modifyitems(items):
    """The files that start processes are the longest, so they go first and the others fill in."""
    slow = {item.path for item in items if "deployment" in item.fixturenames}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture
def backend():
    return "sqlite"


def _client(context):
    return TestClient(create_app(context), base_url="http://localhost", client=("127.0.0.1", 1))


@pytest.fixture(scope="session")
def shared_apis(tmp_path_factory):
    """One application for each backend, made on first use."""
    apis = {}
    with ExitStack() as stack:

        def api_for(backend):
            if backend not in apis:
                url = stack.enter_context(empty_database(backend, tmp_path_factory.mktemp("api")))
                context = Context.of(Settings(database_url=url))
                prepare_database(context)
                apis[backend] = InlineApi(stack.enter_context(_client(context)))
            return apis[backend]

        yield api_for


@pytest.fixture
def api(shared_apis, backend):
    """The service in this process, with nothing stored."""
    api = shared_apis(backend)
    yield api
    delete_all(api.context.database)


@pytest.fixture
def api_with(api):
    """The same database behind an application of its own, with other settings."""

    def build(**changes):
        changed = Settings(database_url=api.context.settings.database_url, **changes)
        return InlineApi(_client(Context(changed, api.context.database)))

    return build


@pytest.fixture
def api_on():
    """An API in this process on a given database, for tests that start only real workers."""
    with ExitStack() as stack:

        def build(url):
            context = Context.of(Settings(database_url=url))
            prepare_database(context)
            return Api(stack.enter_context(_client(context)))

        yield build


@pytest.fixture
def deployment(backend, tmp_path):
    with (
        empty_database(backend, tmp_path) as url,
        Deployment(url, tmp_path, worker_timeout_seconds=4) as started,
    ):
        yield started
