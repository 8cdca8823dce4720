"""Times: differential P and S times within each family, free of the clock errors that were found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.reasons import Reason
from dcoda.stages.records.catalog import Events
from dcoda.stages.repeats.arrivals import DirectWaves
from dcoda.stages.repeats.members import Compared, Families
from dcoda.stages.settings.doublets import RelocateSettings
from dcoda.stages.settings.repeats import PhaseSettings
from dcoda.stages.velocity.series import History
from dcoda.store import keys
from dcoda.store.ledger import Completed

_OF_A_CORRECTION = ["clock_correction", "correction_variance"]


@dataclass(frozen=True)
class DifferentialTimes(Compared):
    """Its parts have the table `differential_times`, as the stations' clocks give them."""

    wrong_clocks: pd.DataFrame
    """The rows of `History.timing` whose clock is off, for `with_right_clocks`."""


@dataclass
class Times(Stage):
    name = "times"
    revision = 2
    gives = DifferentialTimes

    events: Events
    families: Families
    direct_waves: DirectWaves
    history: History

    @staticmethod
    def is_wanted(relocate: RelocateSettings | None, phases: PhaseSettings) -> bool:
        return relocate is not None or phases.max_s_minus_p is not None

    def finish(self, done: Completed, output: Output) -> DifferentialTimes:
        timing = self.history.timing
        measured = self.direct_waves.done
        times = DifferentialTimes(self.direct_waves.members, measured, timing[timing["clock_is_off"].astype(bool)])
        frames = self.families.pair_frames("differential_times", measured, self.events, ["station"])
        key = keys.of_set(measured.keys, self.history.key)
        output.add_table("differential_times", key, partial(_corrected_frames, frames, times.wrong_clocks))
        if len(measured):
            p_counts = measured.column("p_delay")
            s_counts = measured.column("s_delay")
            tried = measured.column("tried").sum()
            output.note(f"{p_counts.sum():,} P and {s_counts.sum():,} S delays, of {tried:,} tried")
            lost = times.later[p_counts + s_counts == 0]
            output.omit(self.events.left_out(Reason.NO_DIRECT_WAVE, lost["event"], lost["station"]))
        return times


def with_right_clocks(rows: pd.DataFrame, wrong_clocks: pd.DataFrame) -> pd.DataFrame:
    """Differential times less their `clock_correction`, whose error is added to theirs."""
    by_record = wrong_clocks.set_index(["station", "event_id"])[_OF_A_CORRECTION]

    def at(side: str) -> np.ndarray:
        records = pd.MultiIndex.from_frame(rows[["station", side]].astype(str))
        return by_record.reindex(records).to_numpy(float, na_value=0.0).T

    first_correction, first_variance = at("first_id")
    second_correction, second_variance = at("second_id")
    correction = second_correction - first_correction
    rows = rows.assign(clock_correction=correction)
    for phase in "ps":
        rows[f"{phase}_delay"] -= correction
        rows[f"{phase}_delay_error"] = np.sqrt(rows[f"{phase}_delay_error"] ** 2 + first_variance + second_variance)
    return rows


def _corrected_frames(
    frames: Callable[[], Iterator[pd.DataFrame]], wrong_clocks: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    return (with_right_clocks(rows, wrong_clocks) for rows in frames())
