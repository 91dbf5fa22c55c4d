"""`gridlane report` and `gridlane compare`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridlane.commands.flags import AsJson
from gridlane.terminal import print_json, print_table, say
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.text import name_as_text

if TYPE_CHECKING:
    from gridlane.report.run import Run


def register(app: typer.Typer) -> None:
    app.command()(report)
    app.command()(compare)


def report(
    result: Annotated[Path, typer.Argument(help="A folder written with --out, or a result's JSON file.")],
    out: Annotated[Path | None, typer.Option(help="The HTML file. Default: beside the result.")] = None,
    baseline: Annotated[
        Path | None, typer.Option(help="The run to compare with. Default: the result's baseline/ folder.")
    ] = None,
    geojson: Annotated[
        Path | None, typer.Option(help="Also write the maps as GeoJSON to this folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a saved result's report: one HTML file that opens offline."""
    from gridlane import folder
    from gridlane.report import write_geojson, write_report
    from gridlane.report.findings import finding
    from gridlane.report.geojson import coordinate_note
    from gridlane.report.pages import labelled
    from gridlane.result import Result, load_any

    loaded, file = load_any(result), folder.result_file(result)
    baseline = baseline or _own_baseline(result)
    before = Result.load(baseline) if baseline else None
    beside = file.with_name(folder.REPORT) if file.name == folder.RESULT else file.with_suffix(".html")
    run, other = labelled(loaded, before)
    with _blaming([result, baseline] if baseline else [result]):
        files = [write_report(loaded, out or beside, before)]
        files += write_geojson(loaded, geojson) if geojson else []
    notes = [coordinate_note(half) for half in run.halves] if geojson else []
    found = finding(run, other)
    if as_json:
        summary = {
            "status": run.status,
            "finding": found.headline,
            "files": list(map(str, files)),
            "notes": notes,
        }
        print_json(summary)
        return
    for text in (*(banner.title for banner in found.banners), found.headline, *notes):
        say(text)
    for path in files:
        say(f"Wrote {path}")


def compare(
    results: Annotated[
        list[Path], typer.Argument(help="Saved results. One alone is compared with its own baseline.")
    ],
    csv: Annotated[Path | None, typer.Option(help="Write one row a run to this file.")] = None,
    html: Annotated[Path | None, typer.Option(help="Write the table and charts to this file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Set runs side by side: costs, peak and valley loads, voltages and travel times."""
    from gridlane.csvfile import csv_bytes
    from gridlane.report import comparison, output, pages
    from gridlane.report.run import records

    if len(results) == 1 and (baseline := _own_baseline(results[0])):
        results = [baseline, *results]
    runs = _load(results)
    with _blaming(results):
        table = comparison.table(runs)
    if html and csv and html.resolve() == csv.resolve():
        raise InputError([Problem("usage", "--html", "it names the same file as --csv", "Give two files")])
    if html:
        output.check_target(html, pages.SIGNATURE)
    if csv:
        output.write(csv, csv_bytes(table), comparison.CSV_SIGNATURE)
    if html:
        pages.write_comparison(runs, html)
    if as_json:
        print_json({"runs": records(table), "notes": comparison.warnings(runs)})
        return
    _print_table(runs)
    for text in (*comparison.warnings(runs), *(f"Wrote {path}" for path in (csv, html) if path)):
        say(text)


@contextmanager
def _blaming(files: list[Path]) -> Iterator[None]:
    """Loading checks a result's fields but not the cells of its tables, which someone may have edited."""
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        cause = f"the tables are not as gridlane writes them ({type(error).__name__}: {error})"
        remedy = "Solve again. If no file was edited, report this as a bug"
        raise InputError(
            [Problem("damaged_result", "", cause, remedy, " or ".join(map(str, files)))]
        ) from error


def _own_baseline(result: Path) -> Path | None:
    from gridlane import folder

    file = folder.result_file(result)
    baseline = file.parent / folder.BASELINE
    return baseline if file.name == folder.RESULT and (baseline / folder.RESULT).is_file() else None


def _load(paths: list[Path]) -> list["Run"]:
    """Each run, named by as little of its path as tells it from the others."""
    from gridlane import folder
    from gridlane.report.run import Run
    from gridlane.result import load_any

    parts = [(path.parent if path.name == folder.RESULT else path).resolve().parts for path in paths]
    depth = 1
    while len({own[-depth:] for own in parts}) < len(set(parts)):
        depth += 1
    runs = []
    problems: list[Problem] = []
    for path, own in zip(paths, parts, strict=True):
        try:
            runs.append(Run(load_any(path), name_as_text("/".join(own[-depth:]))))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(problems)
    return runs


def _print_table(runs: list["Run"]) -> None:
    from gridlane.report import comparison

    options = [run.source.options if run.coupled else None for run in runs]
    lines = [
        ["Case", *(f"{own.case}, {own.formulation}" if own else "one side" for own in options)],
        ["Status", *(run.status if run.sound else run.status.upper() for run in runs)],
        ["Failed checks", *(", ".join(run.failed_checks) or "none" for run in runs)],
    ]
    for group, rows in comparison.rows(runs).items():
        lines.append([group])
        for row in rows:
            lines.append([f"  {row.name}", *(cell.figure if cell else "–" for cell in row.cells)])
            if row.key in ("peak_load_mw", "valley_load_mw") and any(c and c.where for c in row.cells):
                lines.append(["", *(cell.where if cell else "" for cell in row.cells)])
    print_table(["", *(run.label for run in runs)], lines)
