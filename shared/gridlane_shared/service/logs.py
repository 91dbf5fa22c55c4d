"""One JSON object a line on standard error, with the id of the run being worked on."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gridlane_shared.service.protocol import now

STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}

log = logging.getLogger("gridlane")
current_run: ContextVar[str | None] = ContextVar("run", default=None)


@contextmanager
def about_run(run: str | None) -> Iterator[None]:
    token = current_run.set(run)
    try:
        yield
    finally:
        current_run.reset(token)


class JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self.service = service

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "at": now(),
            "level": record.levelname.lower(),
            "service": self.service,
            "run": current_run.get(),
            "event": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in STANDARD_FIELDS},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(service: str, level: str) -> None:
    """Libraries speak from warnings up, gridlane from `level`."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(service))
    logging.basicConfig(handlers=[handler], level="ERROR" if level == "error" else "WARNING", force=True)
    logging.captureWarnings(True)
    log.setLevel(level.upper())
