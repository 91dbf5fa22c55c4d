"""Put the report and the comparison together, each as one HTML file that needs nothing else."""

import json
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from gridlane.report import charts, comparison, figures, findings, maps, output, words
from gridlane.report.routes import route_browser
from gridlane.report.run import CASES, Run
from gridlane.result import Result, load_any
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.results import OperatorResult, Violation
from gridlane_shared.web import common_files

ASSETS = Path(__file__).parent / "assets"
SIGNATURE = '<meta name="generator" content="gridlane'
MOST_VIOLATIONS = 200


def write_report(
    result: Result | OperatorResult | str | PathLike[str],
    path: str | PathLike[str],
    baseline: Result | str | PathLike[str] | None = None,
) -> Path:
    """Write the report of `result`, set against `baseline`: the same cases, uncoordinated (Case 1).

    Either may be a saved result. Replaces an earlier report at `path`; any other file there is an InputError.
    """
    result = load_any(result) if isinstance(result, str | PathLike) else result
    baseline = Result.load(baseline) if isinstance(baseline, str | PathLike) else baseline
    output.check_target(Path(path), SIGNATURE)
    run, before = labelled(result, baseline)
    runs = [before, run] if before else [run]
    sections = {
        "traffic": charts.in_rows(figures.traffic(runs)),
        "charging": charts.in_rows(figures.charging(runs)),
        "feeder": charts.in_rows(figures.feeder(runs)),
        "rounds": charts.in_rows(figures.rounds(run)),
    }
    data = {
        "periods": run.periods,
        "period": _worst_period(runs),
        "currency": run.currency,
        "ramp": charts.RAMP,
        "maps": {"roads": maps.road_map(runs), "feeder": maps.feeder_map(runs)},
        "routes": route_browser(run),
    }
    return _write(
        Path(path),
        "report.html",
        data,
        [figure for section in sections.values() for figure in section],
        run=run,
        runs=runs,
        kind=_kind(run),
        finding=findings.finding(run, before),
        sections=sections,
        violations=[(other, _worst_first(other.source.violations)) for other in runs if other.half("dso")],
    )


def write_comparison(runs: Sequence[Run], path: Path) -> Path:
    alike = len({(tuple(run.periods), run.currency) for run in runs}) == 1
    drawn = charts.in_rows(figures.overview(runs).values()) if alike else []
    banners = [(run, findings.status_banner(run)) for run in runs]
    return _write(
        path, "comparison.html", {}, drawn, runs=runs, banners=banners, warnings=comparison.warnings(runs)
    )


def labelled(result: Result | OperatorResult, baseline: Result | None) -> tuple[Run, Run | None]:
    if baseline is None:
        return Run(result, "This run"), None
    if (baseline.periods, baseline.period_hours) != (result.periods, result.period_hours):
        cause = "its periods differ from the result's"
        raise InputError([Problem("period_mismatch", "baseline", cause, "Give a run of the same cases")])
    ours, theirs = result.options, baseline.options
    if ours.coordinated and not theirs.coordinated:
        return Run(result, "Coordinated"), Run(baseline, "Uncoordinated")
    if ours.case != theirs.case:
        return Run(result, f"Case {ours.case}"), Run(baseline, f"Case {theirs.case}")
    return Run(result, "This run"), Run(baseline, "Baseline")


def _kind(run: Run) -> str:
    options = run.source.options
    if run.coupled:
        formulation = f" · {options.formulation} formulation" if options.coordinated else ""
        return f"Case {options.case}: {CASES[options.case]}{formulation}"
    return "The road operator's result alone" if run.half("tso") else "The grid operator's result alone"


def _worst_period(runs: Sequence[Run]) -> int:
    """Where the slider starts: at the lowest voltage of either run, else at the most traffic."""
    voltages = [series for run in runs if (series := run.series("lowest_voltage_pu")) is not None]
    if voltages:
        return int(min(voltages, key=min).argmin())
    hours = runs[-1].series("vehicle_hours")
    return 0 if hours is None else int(hours.argmax())


def _worst_first(violations: list[Violation]) -> list[Violation]:
    """The worst of each kind in turn, so that a long list of one kind cannot hide another."""
    kinds: dict[str, list[Violation]] = {}
    for violation in sorted(violations, key=lambda v: -abs(v.value - v.limit)):
        kinds.setdefault(violation.kind, []).append(violation)
    ranked = [(rank, violation) for own in kinds.values() for rank, violation in enumerate(own)]
    return [violation for _, violation in sorted(ranked, key=lambda pair: pair[0])[:MOST_VIOLATIONS]]


def _write(
    path: Path, template: str, data: dict[str, Any], drawn: Iterable[charts.Figure], **context: Any
) -> Path:
    pages = Environment(
        loader=FileSystemLoader(ASSETS), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    own = ("report.css", "drawing.js", "map.js", "routes.js", "report.js")
    files = [*common_files().values(), *(ASSETS / name for name in own)]
    files.sort(key=lambda file: file.name == "plotly.min.js")  # last: the maps need not wait for it
    specs = {figure.key: {"data": figure.data, "layout": figure.layout} for figure in drawn}
    payload = json.dumps(data | {"figures": specs}, separators=(",", ":"), allow_nan=False)
    page = pages.get_template(template).render(
        styles=[file.read_text("utf-8") for file in files if file.suffix == ".css"],
        scripts=[file.read_text("utf-8") for file in files if file.suffix == ".js"],
        payload=payload.replace("<", "\\u003c"),  # no name in it can end its script element
        data=data,
        drawn=drawn,
        rows=comparison.rows(context["runs"]),
        version=version("gridlane"),
        words=words,
        **context,
    )
    return output.write(path, page.encode("utf-8", "replace"), SIGNATURE)
