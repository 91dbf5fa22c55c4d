"""The console: a static page that calls the coordinator's public routes, so it can show nothing more."""

from pathlib import Path

from fastapi import FastAPI

from gridlane_shared.web import common_files
from gridlane_shared.web.serving import serve_files


def mount(app: FastAPI) -> None:
    """Serve the console at /. It takes its bearer token from `#token=...` in the address, or asks for it."""
    here = Path(__file__).parent
    own = {name: here / name for name in ("console.css", "api.js", "charts.js", "console.js")}
    assets = {f"/console/{name}": file for name, file in (common_files() | own).items()}
    serve_files(app, {"/": here / "index.html", **assets})
