"""Serve a fixed set of files, under a policy that keeps the page to its own server."""

from collections.abc import Mapping
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import FileResponse

MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript"}
HEADERS = {
    # Plotly and Swagger UI both set inline styles; Plotly saves pictures through blob URLs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def serve_files(app: FastAPI, files: Mapping[str, Path]) -> None:
    """Answer GET on each URL path with its file. No token is needed: the files hold no data."""

    def add(url: str, file: Path) -> None:
        async def send(_: Request) -> FileResponse:
            return FileResponse(file, media_type=MEDIA_TYPES[file.suffix], headers=HEADERS)

        app.add_route(url, send, methods=["GET"], include_in_schema=False)

    for url, file in files.items():
        add(url, file)
