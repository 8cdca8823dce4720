"""No output may take the place of anything that a study is made from."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from dcoda.errors import InputError
from dcoda.io import urls
from dcoda.study.input_files import WAVEFORMS, locations_of
from dcoda.study.settings import Settings


def refuse_to_overwrite(outputs: Iterable[Path], study_file: Path, studies: Sequence[Settings]) -> None:
    """`studies` are the study as it is, and as its results were made."""
    sources = [("the study file", study_file)]
    for settings in studies:
        for key, locations in locations_of(settings).items():
            if key != WAVEFORMS:
                sources += [(f"the study's {key}", Path(own)) for own in locations if not urls.is_url(own)]

    for output in outputs:
        refuse_within_store(output, studies[0])
        if not output.is_file():
            continue
        for role, source in sources:
            if source.exists() and (output.samefile(source) or _is_within(output, source)):
                raise InputError(f"{output} is {role}, and would be lost: choose another name")
        if _holds_waveforms(output):
            raise InputError(f"{output} holds waveforms, which would be lost: choose another name")


def refuse_within_store(output: Path, settings: Settings) -> None:
    if not urls.is_url(settings.store) and _is_within(output, Path(settings.store)):
        raise InputError(f"{output} is inside the study's store, which only a run may write to: choose another place")


def _is_within(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _holds_waveforms(path: Path) -> bool:
    from dcoda.io.waveforms import files  # slow to import, and needed only if the output exists

    try:
        spans, _ = files.describe(*urls.filesystem(str(path.absolute())))
    except OSError:
        return False
    return bool(spans)
