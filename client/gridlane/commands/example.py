"""`gridlane example`: a bundled example as case files."""

import json
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from gridlane.terminal import print_table, say


def register(app: typer.Typer) -> None:
    app.command()(example)


def _city_flag(text: str) -> Any:
    return typer.Option(metavar="N", help=text, rich_help_panel="For the city example")


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Leave it out to list them.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder called NAME.")] = None,
    seed: Annotated[int | None, _city_flag("The same seed gives the same city.")] = None,
    pairs: Annotated[int | None, _city_flag("Origin-destination pairs.")] = None,
    periods: Annotated[int | None, _city_flag("Periods.")] = None,
    stations: Annotated[int | None, _city_flag("Charging stations.")] = None,
    buses: Annotated[int | None, _city_flag("Feeder buses.")] = None,
) -> None:
    """Write a bundled example's two case files, to run or to edit."""
    from gridlane import examples, folder

    if name is None:
        print_table(["example", ""], examples.DESCRIPTIONS.items(), text_columns=2)
        return
    settings = {"seed": seed, "pairs": pairs, "periods": periods, "stations": stations, "buses": buses}
    cases = examples.load(name, **{key: value for key, value in settings.items() if value is not None})
    out = out or Path(name)
    texts = {out / "transport.json": _as_json(cases[0]), out / "power.json": _as_json(cases[1])}
    folder.check_folder(out)
    folder.refuse_existing(
        path for path, text in texts.items() if not (path.is_file() and path.read_bytes() == text)
    )
    out.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_bytes(text)
    say(f"Wrote the two case files. Next:\n  gridlane solve {shlex.join(map(str, texts))} --out result")


def _as_json(case: dict[str, Any]) -> bytes:
    """One line to each row of a table."""

    def field(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return "[\n" + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        return json.dumps(value)

    lines = ",\n".join(f"  {json.dumps(name)}: {field(value)}" for name, value in case.items())
    return f"{{\n{lines}\n}}\n".encode()
