"""What a stage declares, and what it is given."""

import dataclasses
import inspect
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.task import Task
from dcoda.store.ledger import Completed
from dcoda.store.merging import merge_tables
from dcoda.store.parts import PartWriter


@dataclasses.dataclass
class Stage:
    """One step of a study. A subclass is a dataclass, and its fields are all that it receives.

    Each field is filled by its type: with the product of the stage that `gives` that type, with a section of the
    settings, with one of the inputs, or with the stage's own `Ledger`. If the value is None and the field's type does
    not allow that, the stage is left out and gives None itself.

    The three static methods are asked before anything runs. Their parameters are filled by type too, but not with
    products, since there are none yet.
    """

    name: ClassVar[str]
    revision: ClassVar[int]
    """Raise it when a correction changes the stage's results. Stores then redo it, and all that rests on it."""
    gives: ClassVar[type | None] = None
    """The type of its product. A stage that also needs that type amends the product for the stages after it."""

    passes_on_revisions: ClassVar[bool] = True
    """False if the keys of all later work follow the product's content, so that only what a correction changes is
    redone."""

    is_wanted: ClassVar[Callable[..., bool]] = staticmethod(lambda: True)
    """Whether the study asks for the stage, where its fields do not say."""
    check: ClassVar[Callable[..., None]] = staticmethod(lambda: None)
    """Raises an InputError if it is plain already that the stage cannot work."""
    partitions: ClassVar[Callable[..., Sequence[str]]] = staticmethod(lambda: ())
    """A label for each node among which a graph divides the stage's tasks."""

    small_run: ClassVar[int] = 8 << 20
    """The parts of runs that wrote fewer bytes than this are merged from time to time. With 0 they never are."""
    keeps_unused_items: ClassVar[bool] = False
    """Whether a merge carries over the items that the study no longer asks for."""

    def keys(self) -> np.ndarray:
        """A key for each item of work, made of everything that its result depends on."""
        return np.empty(0, np.uint64)

    def tasks(self, rows: np.ndarray) -> Iterable[Task]:
        """Tasks for the items at these positions in `keys`."""
        return ()

    def partition_of(self, rows: np.ndarray, partitions: Sequence[str]) -> np.ndarray | None:
        """The node that each of these items belongs in. With None, the tasks are dealt out in turn."""
        return None

    def forewarning(self) -> Iterable[str]:
        """Lines to show before the tasks begin, if those may take days."""
        return ()

    def end_tasks(self) -> None:
        """Let go of anything large that served only to make tasks. It may still be asked for tasks afterwards."""

    def finish(self, done: Completed, output: Output) -> Any:
        """Give the output its tables and notes, and return the product. `done` has a row for each key."""
        raise NotImplementedError

    def merge(self, done: Completed, part: PartWriter) -> pd.DataFrame:
        """Copy items into a new part. A stage whose parts hold more than tables does this itself."""
        return merge_tables(done, part)


class Need(NamedTuple):
    kind: type
    is_optional: bool

    @classmethod
    def of(cls, annotation: Any) -> "Need":
        if get_origin(annotation) not in (types.UnionType, Union):
            return cls(annotation, False)
        (kind,) = (option for option in get_args(annotation) if option is not types.NoneType)
        return cls(kind, True)


def needs_of(stage: type[Stage]) -> dict[str, Need]:
    """By the name of each field."""
    annotations = get_type_hints(stage)
    return {field.name: Need.of(annotations[field.name]) for field in dataclasses.fields(stage)}


def ask(question: Callable[..., Any], values: Mapping[type, Any]) -> Any:
    """Call one of a stage's static methods with the values that its parameters' types name."""
    annotations = get_type_hints(question)
    names = inspect.signature(question).parameters
    return question(**{name: values[Need.of(annotations[name]).kind] for name in names})
