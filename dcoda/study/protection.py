"""No output may take the place of anything that a study is made from."""

import os
from collections.abc import Iterable
from pathlib import Path

from dcoda.errors import InputError
from dcoda.io import urls
from dcoda.io.waveforms import files
from dcoda.study.input_files import WAVEFORMS, locations_of
from dcoda.study.settings import Settings


def refuse_to_overwrite(outputs: Iterable[Path], study_file: Path, studies: Iterable[Settings]) -> None:
    """`studies` are the study as it is, and as its results were made."""
    sources = [("the study file", study_file)]
    stores = []
    for settings in studies:
        stores += [] if urls.is_url(settings.store) else [Path(settings.store)]
        for key, locations in locations_of(settings).items():
            if key != WAVEFORMS:
                sources += [(f"the study's {key}", Path(own)) for own in locations if not urls.is_url(own)]

    for output in outputs:
        if any(_is_within(output, store) for store in stores):
            raise InputError(
                f"{output} is inside the study's store, which only a run may write to: choose another place"
            )
        if not output.is_file():
            continue
        for role, source in sources:
            if source.exists() and (output.samefile(source) or _is_within(output, source)):
                raise InputError(f"{output} is {role}, and would be lost: choose another name")
        if _holds_waveforms(output):
            raise InputError(f"{output} holds waveforms, which would be lost: choose another name")


def _is_within(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _holds_waveforms(path: Path) -> bool:
    try:
        spans, _ = files.describe(*urls.filesystem(str(path.absolute())))
    except OSError:
        return False
    return bool(spans)
