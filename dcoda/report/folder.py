"""The folder that a report is written to. Only files of an earlier report are ever replaced or removed."""

import hashlib
import json
import re
from pathlib import Path

from matplotlib.figure import Figure

from dcoda.errors import InputError
from dcoda.io.export_files import replacing

_LIST = ".dcoda-report"
_OURS = re.compile(r"[\w.-]+\.(html|png|css|js)", re.ASCII)


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._written = path, set[str]()
        try:
            listed = (path / _LIST).exists()
            if not listed and path.exists() and any(path.iterdir()):
                raise InputError(f"{path} holds files that are not a report's: name another folder")
            self._earlier = set(filter(_OURS.fullmatch, json.loads((path / _LIST).read_text()) if listed else ()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{path} cannot be used for a report ({getattr(error, 'strerror', None) or error})"
            ) from None
        self._list(self._earlier)

    def add_text(self, name: str, text: str) -> None:
        with replacing(self.path / name) as partial:
            partial.write_text(text, encoding="utf-8")
        self._written.add(name)

    def add_figure(self, name: str, figure: Figure) -> None:
        save(figure, self.path / name)
        self._written.add(name)

    def finish(self) -> None:
        """Remove the pages of families and stations that are gone."""
        for name in self._earlier - self._written:
            (self.path / name).unlink(missing_ok=True)
        self._list(self._written)

    def _list(self, names: set[str]) -> None:
        with replacing(self.path / _LIST) as partial:
            partial.write_text(json.dumps(sorted(names)))


def save(figure: Figure, path: Path) -> Path:
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    with replacing(path) as partial:
        figure.savefig(partial)
    return path


def file_name(text: str) -> str:
    """Safe on any system, and different for different texts, even where letter case does not count."""
    plain = re.sub(r"[^A-Za-z0-9.-]", "_", text)[-60:]
    is_itself = plain == text and not (text != text.upper() and text != text.lower())
    return text if is_itself else f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"
