"""Log one line a record on stderr, as key=value pairs or JSON. No text can break out of its field."""

import json
import logging
import re
from datetime import UTC, datetime

from twin.settings.daemon import Logging


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            **{name: getattr(record, name) for name in ("twin", "event") if hasattr(record, name)},
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields)
        return " ".join(f"{name}={_quoted(value)}" for name, value in fields.items())


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w.:/-]+", text):
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(each if each.isprintable() else json.dumps(each)[1:-1] for each in quoted)


def configure_logging(settings: Logging) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.format == "json"))
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)
    for package in ("twin", "connectors"):
        logging.getLogger(package).setLevel(level)
    # It would warn each time that a slow job is passed over, which is as intended.
    logging.getLogger("apscheduler").setLevel(logging.ERROR)
