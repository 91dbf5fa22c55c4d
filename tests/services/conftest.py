"""Two stacks that the tests share: the real solvers with default settings, and toy solvers behind tokens."""

import contextlib
from functools import partial

import pytest

from gridlane import examples
from tests.services.stack import Service, Stack


@contextlib.contextmanager
def launcher(folder):
    """Starts services, and stops them all afterwards."""
    with contextlib.ExitStack() as cleanup:

        def launch(command, folder=folder, **settings):
            service = Service(command, folder, **settings)
            cleanup.callback(service.close)
            return service

        def stack(*parts):
            made = Stack(*parts)
            cleanup.callback(made.close_proxies)
            return made.reset()

        launch.stack = stack
        yield launch


@pytest.fixture
def launch(tmp_path):
    with launcher(tmp_path) as launch:
        yield launch


@pytest.fixture(scope="package")
def shared_launch(tmp_path_factory):
    with launcher(tmp_path_factory.mktemp("stack")) as launch:
        yield launch


@pytest.fixture(scope="package")
def real_stack(shared_launch):
    operators = [shared_launch(f"gridlane_{party}.api") for party in ("tso", "dso")]
    stack = shared_launch.stack(*operators, partial(shared_launch, "gridlane_coordinator.api"))
    stack.pair = stack.upload(*examples.load("system1"))
    return stack


@pytest.fixture
def real(real_stack):
    return real_stack.reset()


@pytest.fixture(scope="package")
def toy_stack(shared_launch, tmp_path_factory):
    launch = partial(shared_launch, folder=tmp_path_factory.mktemp("toys"))
    operators = [
        launch(
            f"tests.services.toy {party}",
            **{f"{role}_token": f"the-{party}-{role}-token" for role in ("owner", "coordinator", "metrics")},
        )
        for party in ("tso", "dso")
    ]
    brisk = {"user_token": "the-users-own-token", "poll_seconds": 0.25}
    return shared_launch.stack(*operators, partial(launch, "gridlane_coordinator.api", **brisk))


@pytest.fixture
def toys(toy_stack):
    return toy_stack.reset()


@pytest.fixture
def coordinate(launch):
    """A test's own coordinator, before the operators of a shared stack."""

    def coordinate(stack, **settings):
        return launch.stack(stack.tso, stack.dso, partial(launch, "gridlane_coordinator.api", **settings))

    return coordinate
