"""Logs as JSON or as text. Either way an event is one line, whatever users' text it quotes."""

import json
import logging
import os
import re
import sys
import threading
from datetime import UTC, datetime
from enum import StrEnum

from posfee_gateway.server.access.secret_files import TOKEN_PATTERN

_MAX_TEXT_CHARACTERS = 20_000
# Nothing logs these on purpose. This is for a library's message, or a token sent as an ID.
_SECRETS = re.compile(rf"{TOKEN_PATTERN}|(?<=://)[^/\s@]*:[^/\s]*(?=@)|(?<=password=)[^&\s]+")
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class Formatter(logging.Formatter):
    def __init__(self, log_format: LogFormat, ledger: str) -> None:
        super().__init__()
        self._format, self._ledger = log_format, ledger

    def format(self, record: logging.LogRecord) -> str:
        time = f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"
        message = _redacted(record.getMessage())
        trace = _redacted(self.formatException(record.exc_info)) if record.exc_info else ""
        if self._format is LogFormat.TEXT:
            # A traceback's lines are indented, so none can pass for an event.
            lines = [f"{time} {record.levelname} {message}"]
            lines += [f"    {line}" for line in trace.split("\n") if line]
            return "\n".join(map(_escaped, lines))
        event = {"time": time, "level": record.levelname.lower(), "message": message}
        event |= {"logger": record.name, "ledger": self._ledger}
        for name, value in vars(record).items():
            if name not in _STANDARD_FIELDS:
                event.setdefault(name, _redacted(value) if isinstance(value, str) else value)
        return json.dumps(event | ({"traceback": trace} if trace else {}), default=str)


def log_to_stderr(log_format: LogFormat, level: LogLevel, ledger: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Formatter(log_format, ledger))
    threshold = logging.getLevelNamesMapping()[level.name]
    # A library's debug lines may hold what it sends, passwords included.
    logging.basicConfig(level=max(threshold, logging.INFO), handlers=[handler], force=True)
    for package in ("posfee_engine", "posfee_gateway"):
        logging.getLogger(package).setLevel(threshold)
    # gRPC's C core writes plain lines of its own, one for each failed handshake among them.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    logging.captureWarnings(True)
    threading.excepthook = lambda crash: logging.critical("a thread died", exc_info=crash.exc_value)


def _redacted(text: str) -> str:
    return _SECRETS.sub("***", text[:_MAX_TEXT_CHARACTERS])


def _escaped(text: str) -> str:
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
