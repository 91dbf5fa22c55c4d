"""Results for people: the HTML report, runs side by side, and GeoJSON maps."""

from gridlane.report.geojson import write_geojson
from gridlane.report.pages import write_report

__all__ = ["write_geojson", "write_report"]
