"""Where the services are, and the caller's credentials for them."""

import json
import os
import tempfile
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from gridlane_shared.errors import InputError, Problem
from gridlane_shared.text import text_as_name

FilePath = str | os.PathLike[str]
USUAL_PORTS = {"coordinator": 8000, "tso": 8001, "dso": 8002}


@dataclass(frozen=True, kw_only=True)
class Services:
    """Running services. Leave out an operator that you do not own, and give its case as "id:CASE_ID".

    The operators' tokens are their owner tokens. `ca` holds the authorities to trust in place of the
    system's; `cert` and `key` are the client certificate, for services that ask for one.
    """

    coordinator_url: str | None = None
    tso_url: str | None = None
    dso_url: str | None = None
    coordinator_token: str | None = field(default=None, repr=False)
    tso_token: str | None = field(default=None, repr=False)
    dso_token: str | None = field(default=None, repr=False)
    ca: FilePath | None = None
    cert: FilePath | None = None
    key: FilePath | None = None

    @classmethod
    def load(cls, path: FilePath) -> "Services":
        """Read these fields from JSON or YAML, as `gridlane up` writes them. Paths start at its folder."""
        from gridlane_shared.casefile import read_case_file

        data = read_case_file(Path(path))
        names = [item.name for item in fields(cls)]
        remedy = f"Give text for any of {', '.join(names)}"
        if not isinstance(data, dict):
            raise InputError([Problem("bad_value", "top level", "it has no named fields", remedy)], str(path))
        if (version := data.pop("format_version", 1)) not in (1, "1"):
            cause = f"format version {version!r} is not one that this release reads"
            raise InputError([Problem("format_version", "", cause, "Upgrade gridlane")], str(path))
        problems = [
            Problem("bad_value", str(name), "this field is unknown or is not text", remedy)
            for name, value in data.items()
            if name not in names or not isinstance(value, str | None)
        ]
        if problems:
            raise InputError(problems, str(path))
        for name in ("ca", "cert", "key"):
            if data.get(name):
                data[name] = Path(path).parent / text_as_name(data[name])
        return cls(**data)


def save_services(services: Services, path: Path) -> None:
    """Write a file for `Services.load` that only this user can read."""
    data = {name: str(value) for name, value in asdict(services).items() if value is not None}
    write_private(path, json.dumps({"format_version": 1, **data}, indent=2) + "\n")


def write_private(path: Path, text: str) -> None:
    """The file appears whole, and is never readable by another user."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, delete=False) as draft:
        draft.write(text)
    Path(draft.name).replace(path)
