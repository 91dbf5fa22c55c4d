import functools

import pytest

import gridlane
from gridlane.addresses import save_services
from tests.client.commands import call_main


@pytest.fixture(scope="session")
def services():
    with gridlane.local_services(progress=False) as running:
        yield running


@pytest.fixture(scope="session")
def services_flag(services, tmp_path_factory):
    path = tmp_path_factory.mktemp("client") / "services.json"
    save_services(services, path)
    return f"--services={path}"


@pytest.fixture(scope="session")
def solved(services):
    """A bundled example solved over HTTP, once for all tests. Do not change the result."""

    @functools.cache
    def solve(name, case, formulation):
        cases = gridlane.example(name)
        return gridlane.solve(*cases, services=services, progress=False, case=case, formulation=formulation)

    return lambda name, case, formulation="published": solve(name, case, formulation)


@pytest.fixture
def command(capsys, monkeypatch):
    return lambda *arguments: call_main(arguments, capsys, monkeypatch)
