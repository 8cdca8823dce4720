"""A page of the report: sections of sentences, figures and tables. The template escapes every text."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from dcoda.report.folder import file_name
from dcoda.store.schema import TABLES

MAX_ROWS = 5000

# Tables are in SI. People read these, by the column's name or else by its units.
_PERCENT = {"dvv", "layer_dvv", "step", "healing", "seasonal_amplitude", "splitting", "lowest", "highest"}
_SHOWN = {"m2 s-1": (1e-6, "km²/s"), "degree": (1.0, "°"), "degrees_north": (1.0, "°N"), "degrees_east": (1.0, "°E")}
_OWN = {
    "interval": (1 / 86_400, "d"),
    "crack_slip": (100.0, "cm"),
    "depth": (1e-3, "km"),
    "mean_free_path": (1e-3, "km"),
}


class Cell(NamedTuple):
    text: str
    link: str = ""


@dataclass(frozen=True)
class Grid:
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[Cell, ...]]
    left_off: int = 0

    @classmethod
    def of(
        cls, frame: pd.DataFrame, table: str = "", links: Mapping[str, set[str]] | None = None, most: int = MAX_ROWS
    ) -> "Grid":
        """`table` gives the units. `links` has, for a column, the names that have a page."""
        shown, headings, columns = frame.head(most), [], []
        for label, values in shown.items():
            name = str(label)
            known = TABLES[table].columns.get(name) if table else None
            base, units = name.removesuffix("_error"), known.units if known else "1"
            factor, unit = (100.0, "%") if base in _PERCENT else _OWN.get(base) or _SHOWN.get(units, (1.0, units))
            headings.append(name.replace("dvv", "dv/v").replace("_", " ") + f" ({unit})" * (unit not in ("", "1")))
            texts, paged = _texts(values, factor, 7 if units.startswith("degrees") else 3), (links or {}).get(name, ())
            columns.append([Cell(text, page_name(name, text) if text in paged else "") for text in texts])
        numeric = [values.dtype.kind in "iuf" for _, values in shown.items()]
        return cls(headings, numeric, list(zip(*columns, strict=True)), len(frame) - len(shown))

    def part(self, rows: np.ndarray) -> "Grid":
        return Grid(self.headings, self.numeric, [self.rows[row] for row in rows])


def _texts(values: pd.Series, factor: float, digits: int) -> list[str]:
    if values.dtype.kind == "M":
        return values.dt.strftime("%Y-%m-%d %H:%M:%S").fillna("").tolist()
    if values.dtype.kind == "f":
        numbers = (factor * values).tolist()
        return [
            "" if x != x else f"{x:.0f}" if 10**digits <= abs(x) + 0.5 < 1e7 else f"{x + 0.0:.{digits}g}"
            for x in numbers
        ]
    return ["yes" * value for value in values] if values.dtype.kind == "b" else values.astype(str).fillna("").tolist()


@dataclass
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)  # each file, and what it shows
    grid: Grid | None = None
    code: str = ""


def page_name(kind: str, name: str) -> str:
    return f"{kind}-{file_name(name)}.html"


def asset(name: str) -> str:
    return (files("dcoda.report") / "assets" / name).read_text(encoding="utf-8")


def render(title: str, sections: list[Section], **shared: Any) -> str:
    return _template().render(
        title=title, sections=[s for s in sections if s.text or s.figures or s.grid or s.code], **shared
    )


@cache
def _template() -> jinja2.Template:
    return jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(asset("page.html"))
