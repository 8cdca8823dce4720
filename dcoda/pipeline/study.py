"""A study: its inputs, its settings and its store."""

import codecs
import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from pydantic import ValidationError, model_validator

from dcoda.errors import InputError
from dcoda.pipeline.settings.doublets import Relocate, Slip, Splitting
from dcoda.pipeline.settings.ground import Drivers, Fit, Image, Medium, Simulation
from dcoda.pipeline.settings.repeats import Exclude, Inputs, Measure, Phases, Series, Signal, Similarity, Windows
from dcoda.pipeline.settings.values import Location, Section

if TYPE_CHECKING:
    import xarray as xr
    from dask.delayed import Delayed
    from distributed import Client

    from dcoda.pipeline.job import Job

MAX_FILE_SIZE = 1 << 24


class Study(Section):
    """A study, from a file or in code, where each section is a dictionary of the file's keys.

    >>> study = Study(store="geysers.zarr", inputs={"catalog": "events.csv", "waveforms": "archive"})
    """

    store: Location
    """The Zarr store that holds the waveforms and the results."""
    inputs: Inputs
    exclude: Exclude = Exclude()
    windows: Windows = Windows()
    signal: Signal = Signal()
    similarity: Similarity = Similarity()
    phases: Phases = Phases()
    measure: Measure = Measure()
    series: Series = Series()
    slip: Slip = Slip()
    medium: Medium = Medium()
    relocate: Relocate | None = None
    splitting: Splitting | None = None
    fit: Fit | None = None
    image: Image | None = None
    simulation: Simulation | None = None
    drivers: Drivers | None = None

    def __init__(self, **sections: Any) -> None:
        self._validate(sections, "the study", {})

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Study":
        """Read a study file. Paths in it are relative to it. `overrides` maps keys such as "signal.band"."""
        path = Path(path)
        sections = _read_toml(path)
        for key, value in (overrides or {}).items():
            *parents, name = key.split(".")
            section = sections
            for parent in parents:
                section = section.setdefault(parent, {})
                if not isinstance(section, dict):
                    raise InputError(f"{key} cannot be set, because {parent} is not a section")
            section[name] = value
        study = cls.__new__(cls)
        study._validate(sections, str(path), {"folder": path.parent, "from_file": True})
        return study

    def run(
        self,
        client: "Client | None" = None,
        *,
        until: str | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> "xr.DataTree":
        """Run what is not yet done, and return the result tables.

        Parameters
        ----------
        client
            A Dask client. By default a local cluster is started on loopback, if there is work for it.
        until
            The last stage to run.
        workers
            The local cluster's processes, by default one per core. 0 works in this process, without Dask.
        progress
            Whether to show progress on standard error.
        """
        from dcoda.pipeline.runner import run_study

        run_study(self, client=client, until=until, workers=workers, progress=progress)
        return self.results()

    def submit(self, client: "Client", *, until: str | None = None) -> "Job":
        """Start the study on a Dask cluster and return at once. The job has progress(), result() and cancel()."""
        from dcoda.pipeline.job import Job

        return Job(self, client, until)

    def graph(self, stage: str) -> "Delayed":
        """A lazy Dask collection that completes a stage, and any before it, and gives the result tables.

        Making it reads the inputs and the store, and writes nothing. Run the earlier stages first for a graph
        with a node for each of this stage's tasks.
        """
        from dcoda.pipeline.graph import stage_graph

        return stage_graph(self, stage)

    def results(self) -> "xr.DataTree":
        """The tables now in the store, without running anything."""
        from dcoda.store import tables
        from dcoda.store.root import Store

        return tables.open_tree(Store(self.store))

    @model_validator(mode="after")
    def _windows_nest(self) -> "Study":
        first, last = self.similarity.window
        if first < -self.windows.before or last > self.windows.after:
            raise ValueError("similarity.window reaches beyond what is stored: raise windows.before or windows.after")
        if (last - first) * self.signal.band[1] < 4:
            raise ValueError("similarity.window holds fewer than four cycles of signal.band: lengthen it")
        for low, high in (self.signal.band, *(self.measure.bands or ())):
            if (self.windows.before + self.windows.after) * high > 1e6:
                raise ValueError(f"windows.before and windows.after are far too long for a band up to {high:g} Hz")
            if self.windows.before + self.windows.after < 8 / min(low, high - low):
                raise ValueError(f"windows.after is too short for a band from {low:g} to {high:g} Hz")
        if max(self.similarity.max_lag, self.measure.max_shift or 0) > self.windows.before + self.windows.after:
            raise ValueError("similarity.max_lag and measure.max_shift must be shorter than the stored windows")
        bands = self.measure.bands or (self.signal.band,)
        if (self.fit or self.image) and self.measure.lapse_window is None:
            usual = 32 / min(high - low for low, high in bands)
            object.__setattr__(self, "measure", self.measure.model_copy(update={"lapse_window": usual}))
        highest = min(high for _, high in bands)
        for key, length, cycles, corner in (
            ("measure.lapse_window", self.measure.lapse_window, 8, highest),
            ("measure.delay_window", self.measure.delay_window, 4, highest),
            ("phases.length", self.phases.length, 4, self.signal.band[1]),
        ):
            if length and not cycles / corner <= length <= self.windows.before + self.windows.after:
                raise ValueError(f"{key} must hold {cycles} cycles of a band's upper corner, and fit in what is stored")
        return self

    @model_validator(mode="after")
    def _simulation_fits(self) -> "Study":
        if (given := self.simulation) is not None:
            if self.image is None:
                raise ValueError("[simulation] gives the kernels of an image: add [image]")
            if given.waves == "elastic" and (given.section is None or given.topography):
                raise ValueError("elastic waves need simulation.section, and a flat surface")
            if (given.layers or given.topography) and given.section is None and self.medium.dimensions == 2:
                raise ValueError("a map has no layers or topography: give simulation.section, or medium.dimensions = 3")
        return self

    def _validate(self, sections: dict[str, Any], source: str, context: dict[str, Any]) -> None:
        try:
            self.__pydantic_validator__.validate_python(sections, self_instance=self, context=context)
        except ValidationError as error:
            # A misspelt key also shows as a missing one, and the spelling is the better clue.
            problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
            raise InputError(f"{source}: {_explain(problem)}") from None


def section_type(name: str) -> Any:
    annotation = Study.model_fields[name].annotation
    return next(iter(get_args(annotation)), annotation)


def is_optional(section: str) -> bool:
    """Whether the section's work is done only if the study has it."""
    return Study.model_fields[section].default is None


def all_keys() -> dict[str, Any]:
    """The field behind every key, by its dotted name."""
    found: dict[str, Any] = {}
    for name, field in Study.model_fields.items():
        inner = getattr(section_type(name), "model_fields", None)
        found |= {f"{name}.{key}": value for key, value in inner.items()} if inner else {name: field}
    return found


def _explain(problem: Mapping[str, Any]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    if problem["type"] == "extra_forbidden":
        known = [*all_keys(), *Study.model_fields]
        name = key.rpartition(".")[2]
        nearest = [k for k in known if k.endswith(f".{name}")] or difflib.get_close_matches(key, known, 1, 0)
        return f"{key} is not a study key. Did you mean {' or '.join(nearest)}?"
    if problem["type"] == "missing":
        if isinstance(problem["loc"][-1], int):
            return f"{key} needs two numbers"
        return f"{'inputs.waveforms' if key == 'inputs' else key} is required"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    message = message.replace("a valid tuple", "a list").replace("Tuple should", "should")
    if problem["type"] == "model_type":
        return f"{key} must be a section: [{key}]"
    return (
        f"{key}: {message}"
        if problem["type"] == "value_error" and key
        else (f"{key} is {problem['input']!r}, but {message}" if key else message)
    )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `dcoda init` writes a study file") from None
    if len(content) > MAX_FILE_SIZE:
        raise InputError(f"{path} is over {MAX_FILE_SIZE >> 20} MiB, so it is not a study file")
    try:
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads("\n".join(content.decode("utf-16" if wide else "utf-8-sig").splitlines()))
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ". Put a Windows path in single quotes" if b"\\" in content else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
