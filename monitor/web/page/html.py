"""Fills in the templates. They escape every value, so users' text stays text."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from monitor.explain.account import amount, subject
from monitor.explain.links import decision_link, link
from monitor.explain.wording import counted, moment, number, printable, span
from monitor.web.page import chart

ROWS = 50
"""To a page of any list."""


def render(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.html").render(values)


@cache
def content_policy() -> str:
    """Only our own style and script may run, and nothing may be loaded from elsewhere."""
    style, script = (
        b64encode(sha256(text.encode()).digest()).decode() for text in (_style(), _script())
    )
    return (
        f"default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; "
        "connect-src 'self'; img-src data:; form-action 'self'; base-uri 'none'"
    )


def _style() -> Markup:
    return _assets("page.css", "charts.css")


def _script() -> Markup:
    return _assets("live.js", "actions.js", "pointer.js")


def _assets(*names: str) -> Markup:
    folder = files("monitor.web.page") / "templates"
    return Markup("".join((folder / name).read_text("utf-8") for name in names))


def _visible(value: object) -> object:
    """Control characters could hide or reorder the text around them."""
    return printable(value) if type(value) is str and not value.isprintable() else value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("monitor.web.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"number": number, "moment": moment, "span": span, "counted": counted}
    environment.filters |= {
        "whole": "{:,}".format,
        "across": lambda x: f"{100 * x / chart.WIDTH:.4g}%",
    }
    environment.globals |= {
        "link": link,
        "decision_link": decision_link,
        "subject": subject,
        "amount": amount,
        "rows": ROWS,
        "layout": chart,
        "style": _style(),
        "script": _script(),
        "policy": content_policy(),
    }
    return environment
