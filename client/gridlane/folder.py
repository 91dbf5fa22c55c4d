"""A result folder on disk. Writing replaces an earlier result and never touches any other file."""

import contextlib
import json
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from gridlane.csvfile import write_csv
from gridlane_shared.errors import InputError, Problem
from gridlane_shared.results import Table

FORMAT_VERSION = 1
RESULT, TABLES, CASES, REPORT, BASELINE = "result.json", "tables", "cases", "report.html", "baseline"
CASE_FILES = {side: f"{CASES}/{side}.json" for side in ("transport", "power")}
OVERVIEW_TABLES = ("costs", "per_period", "checks", "violations", "rounds", "stations")
TABLE_NAME = re.compile(r"\w+", re.ASCII)  # table names come from services and files, and become paths


def result_file(source: Path) -> Path:
    return source / RESULT if source.is_dir() else source


def read(path: Path) -> dict[str, Any]:
    """A result file as plain data."""

    def refuse(code: str, cause: str, remedy: str = "Give a folder written with --out") -> InputError:
        return InputError([Problem(code, "", cause, remedy, str(path))])

    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise refuse("unreadable", f"it cannot be read ({error.strerror})") from None
    except (ValueError, RecursionError) as error:
        raise refuse("not_a_result", f"it is not a gridlane result ({error})") from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        cause = f"it is in format {version}, and this release reads format {FORMAT_VERSION}"
        raise refuse("format_version", cause, "Upgrade gridlane")
    if version is None or not {"options", "costs", "checks"} <= data.keys():
        raise refuse("not_a_result", "it is not a gridlane result")
    return data


def read_cases(folder: Path) -> dict[str, bytes]:
    paths = {side: folder / name for side, name in CASE_FILES.items()}
    return {side: path.read_bytes() for side, path in paths.items() if path.is_file()}


def check_writable(folder: Path) -> None:
    """Raise InputError if a result cannot be saved here. Call it before a long solve."""
    check_folder(folder)
    if _earlier(folder) is None:
        tables = sorted((folder / TABLES).glob("*.csv"))
        refuse_existing([*(folder / name for name in (RESULT, REPORT, *CASE_FILES.values())), *tables])
    for name in (TABLES, CASES):
        check_folder(folder / name)
    if (folder / BASELINE).exists():
        check_writable(folder / BASELINE)


def check_folder(folder: Path) -> None:
    """Raise InputError unless `folder` is, or can become, a folder that this user may write to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()  # permission bits do not tell of every file system
    except OSError as error:
        cause = f"nothing can be written in it ({error.strerror})"
        if not nearest.is_dir():
            cause = "it is a file, and a folder is needed"
        problem = Problem("bad_output", "", cause, "Choose another output folder", str(nearest))
        raise InputError([problem]) from None


def refuse_existing(paths: Iterable[Path]) -> None:
    cause = "it exists and would be overwritten"
    remedy = "Move it away, or choose another output folder"
    problems = [Problem("would_overwrite", "", cause, remedy, str(path)) for path in paths if path.exists()]
    if problems:
        raise InputError(problems)


def write(folder: Path, result: BaseModel, tables: dict[str, Table], cases: dict[str, bytes]) -> None:
    check_writable(folder)
    earlier = _earlier(folder)
    files = {_table_file(folder, name): table for name, table in tables.items() if TABLE_NAME.fullmatch(name)}
    refuse_existing(sorted(set(files) - set(_table_files(folder, earlier) if earlier else [])))
    (folder / TABLES).mkdir(parents=True, exist_ok=True)
    draft = folder / f".{RESULT}.{os.getpid()}"
    try:
        draft.write_text(result.model_dump_json(), encoding="utf-8")
        if earlier:
            run_id = getattr(result, "run_id", None)
            _remove(_table_files(folder, earlier))
            if run_id is None or run_id != earlier.get("run_id"):
                _remove_report_and_baseline(folder)
            # One side alone saves no case, and may have been solved from one of these.
            if run_id not in (None, earlier.get("run_id")):
                _remove(folder / name for name in CASE_FILES.values())
        draft.replace(folder / RESULT)
    finally:
        draft.unlink(missing_ok=True)
    for path, table in files.items():
        write_csv(table, path)
    for side, content in cases.items():
        (folder / CASES).mkdir(exist_ok=True)
        (folder / CASE_FILES[side]).write_bytes(content)


def _earlier(folder: Path) -> dict[str, Any] | None:
    try:
        return read(folder / RESULT)
    except InputError:
        return None


def _table_file(folder: Path, name: str) -> Path:
    return folder / TABLES / f"{name}.csv"


def _table_files(folder: Path, result: dict[str, Any]) -> list[Path]:
    halves = [half for half in (result, result.get("tso"), result.get("dso")) if isinstance(half, dict)]
    names = [*OVERVIEW_TABLES, *(name for half in halves for name in half.get("tables", {}))]
    return [_table_file(folder, name) for name in names if TABLE_NAME.fullmatch(name)]


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def _remove_report_and_baseline(folder: Path) -> None:
    """So that nothing stale passes for part of the next result."""
    _remove([folder / REPORT])
    baseline = folder / BASELINE
    if earlier := _earlier(baseline):
        _remove(_table_files(baseline, earlier))
        _remove(baseline / name for name in (REPORT, *CASE_FILES.values(), RESULT))
        for emptied in (baseline / TABLES, baseline / CASES, baseline):
            with contextlib.suppress(OSError):
                emptied.rmdir()
