"""The templates, and the scripts and styles that they use."""

import re
import zlib
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from twin.core import wording
from twin.core.errors import TwinError
from twin.core.results import NOISE
from twin.report.outlook_tables import bound
from twin.report.verdict import LOOKS, SUBJECTS

ASSETS = ("page.css", "plotly.js", "charts.js", "page.js", "live.js")


@dataclass(frozen=True)
class Asset:
    """A script or style sheet. `version` changes with the text, so that a browser may keep it for good."""

    text: str
    content_type: str
    version: str


@cache
def asset(name: str) -> Asset:
    path = _plotly() if name == "plotly.js" else Path(__file__).parent / "static" / name
    content = path.read_bytes()
    kind = "text/css" if path.suffix == ".css" else "text/javascript"
    return Asset(content.decode(), f"{kind}; charset=utf-8", f"{zlib.crc32(content):08x}")


def _plotly() -> Path:
    """Find Plotly's script without importing the package, which the daemon would carry for nothing."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise TwinError("the charts need the package plotly; install it with pip")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def _sentence(text: str) -> Markup:
    """Escape a sentence, and set what is in backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("twin.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals.update(
        asset=asset, LOOKS=LOOKS, SUBJECTS=SUBJECTS, NOISE=NOISE, KpiFormat=wording.KpiFormat, bound=bound
    )
    environment.filters.update(
        sentence=_sentence,
        number=wording.number,
        counted=wording.counted,
        likelihood=wording.likelihood,
        percent=wording.percent,
        span=wording.span,
        seconds=lambda text: datetime.fromisoformat(text).timestamp(),
        share=lambda value, digits=0: f"{value:.{digits}%}",
    )
    return environment


def render(template: str, **values: object) -> str:
    """Fill a template. A lone surrogate from a message is spelt out, so that the page can be encoded."""
    page = _environment().get_template(template).render(values)
    return page.encode(errors="backslashreplace").decode()
