"""The interactive API page, with Swagger UI served from the installed fastapi-offline package."""

from pathlib import Path

from fastapi import FastAPI

from gridlane_shared.web import package_file
from gridlane_shared.web.serving import serve_files


def mount(app: FastAPI) -> None:
    """Serve /docs. Create `app` with `docs_url=None, redoc_url=None`: FastAPI's own pages need a CDN."""
    web = Path(__file__).parent / "web"
    swagger = ("swagger-ui-bundle.js", "swagger-ui.css")
    serve_files(
        app,
        {
            "/docs": web / "apidocs.html",
            "/docs/apidocs.js": web / "apidocs.js",
            **{f"/docs/{name}": package_file("fastapi_offline", f"static/{name}") for name in swagger},
        },
    )
