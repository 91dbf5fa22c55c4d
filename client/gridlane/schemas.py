"""The JSON Schemas of the two case formats."""

import json
from typing import Any

from gridlane_dso.case import PowerCase
from gridlane_shared.schema import Case
from gridlane_tso.case import TransportCase

CASES: dict[str, type[Case]] = {"transport": TransportCase, "power": PowerCase}


def schema_text(side: str) -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **CASES[side].model_json_schema()}
    return json.dumps(_as_read(schema), indent=2) + "\n"


def _as_read(node: Any) -> Any:
    """Describe what is accepted, not what is kept: an id may be a number."""
    if isinstance(node, list):
        return [_as_read(item) for item in node]
    if not isinstance(node, dict):
        return node
    names = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
    node = {names.get(name, name): _as_read(value) for name, value in node.items() if name != "title"}
    return (
        node | {"type": ["string", "number"]}
        if node.get("type") == "string" and "maxLength" in node
        else node
    )
