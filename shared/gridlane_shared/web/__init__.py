"""What the report, the console and the API pages share. Nothing is loaded from another host."""

from importlib.util import find_spec
from pathlib import Path

from gridlane_shared.errors import GridlaneError


def package_file(package: str, path: str) -> Path:
    """A data file of an installed package, found without the cost of importing it."""
    spec = find_spec(package)
    file = Path(spec.origin).parent / path if spec and spec.origin else None
    if file is None or not file.is_file():
        raise GridlaneError(f"The package {package} lacks its file {path}. Install gridlane again.")
    return file


def common_files() -> dict[str, Path]:
    """The style sheet and scripts of every page that draws charts, in loading order."""
    here = Path(__file__).parent
    return {
        "page.css": here / "page.css",
        "plotly.min.js": package_file("plotly", "package_data/plotly.min.js"),
        "page.js": here / "page.js",
    }
