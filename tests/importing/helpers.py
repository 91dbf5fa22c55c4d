"""Running the command line in this process, and catching refusals."""

import contextlib
import io
import json
import signal
from dataclasses import dataclass
from unittest import mock

import pytest

from gridlane import cli
from gridlane_shared.errors import InputError


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def gridlane(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", ["gridlane", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        cli.main()
    return Outcome(stop.value.code or 0, out.getvalue(), err.getvalue())


def problems(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return caught.value.problems


def only_problem(function, *arguments, **options):
    (problem,) = problems(function, *arguments, **options)
    return problem


def write(folder, **files):
    """`roads_csv="..."` writes roads.csv. Returns the first path."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / ".".join(name.rsplit("_", 1)) for name in files]
    for path, content in zip(paths, files.values(), strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return paths[0]


def dump(imported):
    return imported.case.model_dump(mode="json", exclude_unset=True, exclude={"name"})


def column(result, table, key, name):
    return dict(zip(result.tables[table][key], result.tables[table][name], strict=True))
