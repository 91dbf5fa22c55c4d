"""Case files in JSON or YAML, as plain data. NaN and infinity pass: validation names their place."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridlane_shared.errors import InputError
from gridlane_shared.text import DECIMAL, decode, position, read_bytes, refusal, shown

YAML_SUFFIXES = (".yaml", ".yml")
CASE_SUFFIXES = (".json", *YAML_SUFFIXES)
MAX_DEPTH = 64
MAX_ALIASED_VALUES = 5_000_000  # values that aliases may add to those written out
TEXT_KEYS = frozenset({"id", "name", "from", "to", "bus", "node", "station", "periods", "currency", "crs"})
YAML_WORDS = {"true": True, "false": False, ".nan": float("nan"), ".inf": 1e999, "-.inf": -1e999}
YAML_NULLS = ("", "~", "null", "Null", "NULL")
YAML_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}
JSON_TOKENS = re.compile(r'("(?:[^"\\]|\\.)*+")(\s*+:)?|[{}]')
JSON_HINTS = {
    "/": "JSON has no comments: remove it, or use YAML",
    "#": "JSON has no comments: remove it, or use YAML",
    "'": 'Use double quotes (")',
    "“": 'Use straight quotes (")',
    "}": "Remove the comma before it, or add the missing value",
    "]": "Remove the comma before it, or add the missing value",
    "": "The file ends too early: check that it is complete",
}


def read_case_file(path: Path | str) -> Any:
    return parse_case_bytes(read_bytes(Path(path)), str(path))


def parse_case_bytes(raw: bytes, file: str = "") -> Any:
    """JSON or YAML, told apart by the file's suffix or else by the first character."""
    text = decode(raw, file)
    if not text.strip():
        raise refusal("empty_file", "", "the file is empty", "Give a case in JSON or YAML", file)
    suffix = Path(file).suffix.lower()
    if suffix == ".json" or (suffix not in YAML_SUFFIXES and text.lstrip().startswith(("{", "["))):
        return parse_json(text, file)
    return parse_yaml(text, file)


class _RepeatedKeyError(Exception):
    pass


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise _RepeatedKeyError
    return fields


def _repeated(key: str, place: str, file: str) -> InputError:
    return refusal("duplicate_key", place, f"{shown(key)} is given twice", "Keep one of the two", file)


def _repeated_keys(text: str) -> Iterator[tuple[str, int]]:
    open_objects: list[set[str]] = []
    for token in JSON_TOKENS.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token[2]:
            key = json.loads(token[1])
            if key in open_objects[-1]:
                yield key, token.start()
            open_objects[-1].add(key)


def parse_json(text: str, file: str = "") -> Any:
    try:
        return json.loads(text, object_pairs_hook=_object)
    except _RepeatedKeyError:
        key, offset = next(_repeated_keys(text))
        raise _repeated(key, position(text, offset), file) from None
    except json.JSONDecodeError as error:
        remedy = JSON_HINTS.get(text[error.pos : error.pos + 1], "Check the commas, quotes and brackets here")
        cause = f"this is not valid JSON ({error.msg.removesuffix(' at')})"
        raise refusal("syntax", position(text, error.pos), cause, remedy, file) from None
    except RecursionError:
        raise refusal("too_deep", "", "its brackets nest too deeply", "Give a case file", file) from None
    except ValueError:
        digits = re.search(r"(?<!\d)\d{600}", text)
        place = position(text, digits.start()) if digits else ""
        raise refusal("syntax", place, "a number has too many digits", "Shorten it", file) from None


def parse_yaml(text: str, file: str = "") -> Any:
    """Only true, false, null and plain decimals are typed: `007`, `16:00` and `no` stay text, as ids do."""
    import yaml

    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _YamlReader(yaml.parse(text, Loader=loader), file).document()
    except yaml.MarkedYAMLError as error:
        cause = f"this is not valid YAML ({error.problem})"
        remedy = "Check the indentation (spaces, not tabs), and quote text that holds : or #"
        raise refusal("syntax", _marked(error.problem_mark), cause, remedy, file) from None
    except (yaml.YAMLError, UnicodeError):
        found = yaml.reader.Reader.NON_PRINTABLE.search(text)
        place = position(text, found.start()) if found else ""
        raise refusal("syntax", place, "YAML does not allow this character", "Remove it", file) from None


def _marked(mark: Any) -> str:
    return f"line {mark.line + 1}, column {mark.column + 1}" if mark else ""


def _typed(text: str) -> Any:
    digits = text.lstrip("+-")
    if not DECIMAL.fullmatch(text) or (digits[0] == "0" and digits[1:2].isdigit()):
        return YAML_WORDS.get(text.lower(), text)
    return int(text) if digits.isdigit() and len(digits) < 100 else float(text)


@dataclass
class _Anchor:
    value: Any
    size: int


class _YamlReader:
    """Builds data from parser events, so that no tag makes an object and no alias grows unnoticed."""

    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events, self.file = events, file
        self.anchors: dict[str, _Anchor] = {}
        self.values = self.aliased = 0

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if _kind(event) == "DocumentStart" and (data := self._value(next(self.events), 0)) is not None:
                documents.append(data)
                if len(documents) > 1:
                    raise self._refuse(event, "syntax", "a second document starts", "Keep one case a file")
        if not documents:
            raise refusal("empty_file", "", "the file holds no data", "Give a case", self.file)
        return documents[0]

    def _refuse(self, event: Any, code: str, cause: str, remedy: str) -> InputError:
        return refusal(code, _marked(event.start_mark), cause, remedy, self.file)

    def _value(self, event: Any, depth: int, as_text: bool = False) -> Any:
        kind, before = _kind(event), self.values
        if kind == "Alias":
            return self._alias(event)
        if depth > MAX_DEPTH:
            raise self._refuse(event, "too_deep", "it nests too deeply", "Give a case file")
        if event.tag is not None and event.tag not in YAML_TAGS:
            raise self._refuse(event, "syntax", f"the tag {shown(event.tag)} is not read", "Remove it")
        self.values += 1
        value: Any
        if kind == "MappingStart":
            value = self._mapping(depth)
        elif kind == "SequenceStart":
            value = [self._value(item, depth + 1, as_text) for item in self._until("SequenceEnd")]
        elif event.tag.endswith(":str") if event.tag else event.style:
            value = event.value
        else:
            value = None if event.value in YAML_NULLS else event.value if as_text else _typed(event.value)
        if event.anchor:
            self.anchors[event.anchor] = _Anchor(value, self.values - before)
        return value

    def _until(self, end: str) -> Iterator[Any]:
        while _kind(event := next(self.events)) != end:
            yield event

    def _alias(self, event: Any) -> Any:
        anchor = self.anchors.get(event.anchor)
        if anchor is None:
            cause = f"no finished value has the anchor {shown(event.anchor)}"
            raise self._refuse(event, "syntax", cause, "Define it earlier with &, or quote the text")
        self.values += anchor.size
        self.aliased += anchor.size
        if self.aliased > MAX_ALIASED_VALUES:
            cause = f"aliases expand to more than {MAX_ALIASED_VALUES:,} values"
            raise self._refuse(event, "too_large", cause, "Use fewer nested aliases")
        return anchor.value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for event in self._until("MappingEnd"):
            key = self._value(event, depth + 1, as_text=True)
            if not isinstance(key, str):
                raise self._refuse(event, "syntax", "this key is not a name", "Write `name: value`")
            if key in own:
                raise _repeated(key, _marked(event.start_mark), self.file)
            own[key] = value = self._value(next(self.events), depth + 1, key in TEXT_KEYS)
            if key == "<<":
                own[key] = value if isinstance(value, list) else [value]
                if not all(isinstance(base, dict) for base in own[key]):
                    raise self._refuse(event, "syntax", "only mappings merge", "Give `<<` a mapping's alias")
        bases = own.pop("<<", [])
        return {key: value for fields in (*reversed(bases), own) for key, value in fields.items()}


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")
