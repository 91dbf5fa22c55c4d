"""Groups of flags that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gridlane.addresses import Services
from gridlane_shared.errors import InputError, Problem

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
InProcess = Annotated[
    bool, typer.Option("--in-process", help="Solve in this process, with no services between the parties.")
]
EXIT_NOT_CONVERGED = 3
REMOTE_PREFIX = "GRIDLANE_REMOTE_"


def with_flags(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter of a command by a group's flags; it receives the group's return value."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def call(**given: Any) -> None:
            flags = {name: {flag: given.pop(flag) for flag in members[name]} for name in groups}
            command(**given, **{name: group(**flags[name]) for name, group in groups.items()})

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for parameter in (members[name].values() if name in groups else [own])
        ]
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return call

    return decorate


def cases(
    transport: Annotated[
        str | None,
        typer.Argument(metavar="TRANSPORT", help="The transport case's file, or id:CASE_ID at its operator."),
    ] = None,
    power: Annotated[
        str | None,
        typer.Argument(metavar="POWER", help="The power case's file, or id:CASE_ID at its operator."),
    ] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="A bundled example, in place of the two cases.")
    ] = None,
) -> tuple[Any, Any]:
    if example is None and transport is not None and power is not None:
        return transport, power
    if example is not None and transport is None:
        from gridlane import examples

        return examples.load(example)
    remedy = "Give TRANSPORT and POWER, or else --example NAME"
    raise InputError([Problem("usage", "", "a run needs exactly two cases", remedy)])


def _run_flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Run options")


def run_options(
    case: Annotated[int | None, _run_flag("1..6", "The paper's case. Default: 5.")] = None,
    formulation: Annotated[str | None, _run_flag("NAME", "published (default) or welfare.")] = None,
    engine: Annotated[str | None, _run_flag("NAME", "The TSO's engine: tuned (default) or ipopt.")] = None,
    solver: Annotated[str | None, _run_flag("NAME", "The DSO's solver: clarabel (default) or mosek.")] = None,
    method: Annotated[str | None, _run_flag("NAME", "ADMM: accelerated (default) or plain.")] = None,
    penalty: Annotated[float | None, _run_flag("B", "A fixed ADMM penalty. Default: automatic.")] = None,
    tolerance_mw: Annotated[
        float | None, _run_flag("MW", "Load accuracy. Default: scaled to the loads.")
    ] = None,
    gap: Annotated[float | None, _run_flag("G", "Relative gap of the traffic. Default: 1e-6.")] = None,
    max_rounds: Annotated[int | None, _run_flag("N", "Give up after N rounds. Default: 300.")] = None,
    ev_share: Annotated[float | None, _run_flag("0..1", "Scale the EV classes to this share.")] = None,
    max_table_rows: Annotated[int | None, _run_flag("N", "Routes and pairs kept. Default: 50000.")] = None,
) -> dict[str, Any]:
    return {name: value for name, value in locals().items() if value is not None}


def _remote_flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(
        "--" + name.replace("_", "-"),
        metavar=metavar,
        help=text,
        envvar=REMOTE_PREFIX + name.upper(),
        show_envvar=False,
        rich_help_panel="Services that are already running",
    )


def remote_services(
    file: Annotated[
        Path | None, _remote_flag("services", "FILE", "All of these, as `up` writes them.")
    ] = None,
    coordinator_url: Annotated[str | None, _remote_flag("coordinator_url", "URL", "The coordinator.")] = None,
    tso_url: Annotated[str | None, _remote_flag("tso_url", "URL", "The TSO, if you own it.")] = None,
    dso_url: Annotated[str | None, _remote_flag("dso_url", "URL", "The DSO, if you own it.")] = None,
    user_token: Annotated[Path | None, _remote_flag("coordinator_token_file", "FILE", "User token.")] = None,
    tso_token: Annotated[Path | None, _remote_flag("tso_token_file", "FILE", "Owner token.")] = None,
    dso_token: Annotated[Path | None, _remote_flag("dso_token_file", "FILE", "Owner token.")] = None,
    ca: Annotated[Path | None, _remote_flag("ca", "PEM", "The certificate authorities to trust.")] = None,
    cert: Annotated[Path | None, _remote_flag("cert", "PEM", "Your client certificate.")] = None,
    key: Annotated[Path | None, _remote_flag("key", "PEM", "Its private key.")] = None,
) -> Services | None:
    if not (file or coordinator_url or tso_url or dso_url):
        return None
    given: dict[str, Any] = {
        "coordinator_url": coordinator_url,
        "tso_url": tso_url,
        "dso_url": dso_url,
        "coordinator_token": _token("coordinator", user_token),
        "tso_token": _token("tso", tso_token),
        "dso_token": _token("dso", dso_token),
        "ca": ca,
        "cert": cert,
        "key": key,
    }
    base = Services.load(file) if file else Services()
    return replace(base, **{name: value for name, value in given.items() if value})


def _token(party: str, file: Path | None) -> str | None:
    """Tokens are never arguments, which every user of a machine can read."""
    if file is None:
        return os.environ.get(f"{REMOTE_PREFIX}{party.upper()}_TOKEN", "").strip()
    from gridlane_shared.text import read_text

    return read_text(file).strip()
