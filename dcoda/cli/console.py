"""What the commands share: talking to people, and reading a study with its overrides."""

import re
import sys
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from cyclopts import Parameter

from dcoda.errors import InputError

if TYPE_CHECKING:
    from dcoda.study.study import Study

StudyFile = Annotated[Path, Parameter(help="The study file.")]
Overrides = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        metavar="KEY=VALUE",
        help="Override a study key, as in similarity.min_cc=0.85.",
        show_default=False,
        json_list=False,
    ),
]


def say(message: str, file: TextIO | None = None) -> None:
    """Print to standard error. Control characters from users' files must not drive the terminal."""
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", message), file=file or sys.stderr)


def show(sections: Mapping[str, Sequence[str]], file: TextIO | None = None) -> None:
    """Lines under headings, in two columns."""
    for heading, lines in sections.items():
        for number, line in enumerate(lines):
            say(f"{heading if number == 0 else '':<11}{line}", file)


def load_study(path: Path, overrides: Sequence[str]) -> "Study":
    from dcoda.study.study import Study

    return Study.from_toml(path, dict(map(_override, overrides)))


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, as in similarity.min_cc=0.85")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()  # text needs no quotes
