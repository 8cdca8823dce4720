"""The reference pages that come from the code. `python -m tests.docs.reference` rewrites them."""

import json
from pathlib import Path

from dcoda.store.schema import TABLES
from dcoda.study.settings import all_keys, is_optional, section_type

DOCS = Path(__file__).parents[2] / "docs"
MARK = "<!-- Below this line the page is generated: make docs -->\n"


def study_keys():
    lines, section = [], None
    for key, field in all_keys().items():
        parent, _, name = key.rpartition(".")
        if parent != section:
            section = parent
            lines += ["", f"## [{section}]" if section else "## Top level", ""]
            if section and is_optional(section):
                lines += [f"{section_type(section).__doc__} This is done only if the study has the section.", ""]
            lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        default = field.get_default(call_default_factory=True)
        unit = next((item.func(default) for item in field.metadata if hasattr(item, "when_used")), default)
        shown = "required" if field.is_required() else "" if default in (None, {}, ()) else f"`{json.dumps(unit)}`"
        lines.append(f"| `{name}` | {shown} | {field.description} |")
    return lines


def tables():
    lines = []
    for name, table in TABLES.items():
        lines += [
            "",
            f"## {name}",
            "",
            f"{table.meaning}." + f" It needs `{table.needs}`." * bool(table.needs),
            "",
            "| Column | Units | Meaning |",
            "|---|---|---|",
        ]
        lines += [f"| `{label}` | {c.units * (c.units != '1')} | {c.meaning} |" for label, c in table.columns.items()]
    return lines


PAGES = {"study.md": study_keys, "tables.md": tables}


def page(name):
    return (DOCS / name).read_text().partition(MARK)[0] + MARK + "\n".join(PAGES[name]()) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        (DOCS / name).write_text(page(name))
