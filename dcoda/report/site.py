"""The report: static pages that open from a folder, with no network."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from dcoda.engine.progress import Progress
from dcoda.errors import InputError
from dcoda.report import findings, page
from dcoda.report.contents import Contents
from dcoda.report.folder import Folder
from dcoda.report.page import page_name
from dcoda.report.results import Results
from dcoda.study.protection import refuse_within_store
from dcoda.study.study import Study

FAMILIES_DRAWN = 20


def write_report(
    study: Study,
    folder: str | os.PathLike[str],
    *,
    families: int | Iterable[str] = FAMILIES_DRAWN,
    progress: bool = False,
) -> Path:
    """Write the HTML report of a study that has been run, and return its first page.

    Every family has a page. `families` says whose pages have figures: a number of the largest, or their names.
    """
    refuse_within_store(Path(folder), study)
    results = Results(study)
    if not results.has("events"):
        raise InputError("the study has no results to report yet. `dcoda status` says how far it has come")
    summary = findings.families(results) if results.has("families") else pd.DataFrame({"family": []})
    names = summary["family"].tolist()
    drawn = set(
        names[: max(0, families)]
        if isinstance(families, int)
        else map(str, [families] if isinstance(families, str) else families)
    )
    if unknown := drawn - set(names):
        raise InputError(f"there is no family {min(unknown)!r}. `dcoda export STUDY families` lists them")
    contents = Contents(results, Folder(Path(folder)), summary)
    with Progress(progress) as display:
        total = 1 + len(contents.stations) + len(drawn)
        display.update("report", 0, total)
        for done, _ in enumerate(_write(contents, drawn, _frame(contents)), 1):
            display.update("report", done, total)
    return Path(folder, "index.html")


def _frame(contents: Contents) -> dict[str, Any]:
    """What surrounds every page."""
    stored = contents.results.attributes
    warnings = [f"{warning}." for warning in stored["warnings"]]
    if not stored["complete"]:
        warnings.append("The last run did not finish every stage, or could not fetch every record.")
    warnings += [f"{caution[0].upper()}{caution[1:]}." for caution in contents.results.standing.cautions()]
    pages = {"index.html": "Overview"} | ({"ground.html": "The ground"} if contents.has_ground else {})
    return {
        "study": PurePosixPath(contents.results.snapshot.store.url).stem,
        "pages": pages | {"data.html": "Data", "settings.html": "Settings"},
        "warnings": warnings,
        "footer": f"Results of {contents.results.snapshot.made_by}, {stored['updated']}. "
        "Times are UTC. Errors are standard errors.",
    }


def _write(contents: Contents, drawn: set[str], frame: dict[str, Any]) -> Iterator[None]:
    """It yields after the main pages, and after each other one that has figures."""
    folder = contents.folder
    for name in ("report.css", "report.js"):
        folder.add_text(name, page.asset(name))
    main = {
        "index.html": contents.overview,
        "ground.html": contents.ground,
        "data.html": contents.data,
        "settings.html": contents.settings,
    }
    for file, title in frame["pages"].items():
        folder.add_text(file, page.render(title, main[file](), **frame))
    yield
    for name in contents.stations["station"]:
        folder.add_text(page_name("station", name), page.render(f"Station {name}", contents.station(name), **frame))
        yield
    for name, sections in contents.family_pages(drawn):
        folder.add_text(page_name("family", name), page.render(f"Family {name}", sections, **frame))
        if name in drawn:
            yield
    folder.finish()
