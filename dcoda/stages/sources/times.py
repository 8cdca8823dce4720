"""Times: differential P and S times within each family."""

from dataclasses import dataclass

import pandas as pd

from dcoda.engine.output import Output
from dcoda.reasons import Reason
from dcoda.stages.repeats.direct_waves import DirectWaveStage
from dcoda.stages.repeats.members import Compared, Families
from dcoda.stages.settings.doublets import RelocateSettings
from dcoda.stages.settings.repeats import PhaseSettings
from dcoda.store.ledger import Completed


@dataclass(frozen=True)
class DifferentialTimes(Compared):
    """Its parts have the table `differential_times`."""


@dataclass
class Times(DirectWaveStage):
    name = "times"
    revision = 1
    gives = DifferentialTimes

    families: Families

    @staticmethod
    def is_wanted(relocate: RelocateSettings | None, phases: PhaseSettings) -> bool:
        return relocate is not None or phases.max_s_minus_p is not None

    def groups(self) -> pd.Categorical:
        return self.families.of_event

    def finish(self, done: Completed, output: Output) -> DifferentialTimes:
        times = DifferentialTimes(self.pairing.members, done)
        self.families.add_pair_table(output, "differential_times", done, self.events, ["station"])
        if len(done):
            p_counts = done.column("p_delay")
            s_counts = done.column("s_delay")
            output.note(
                f"{p_counts.sum():,} P and {s_counts.sum():,} S delays, of {done.column('tried').sum():,} tried"
            )
            lost = times.later[p_counts + s_counts == 0]
            output.omit(self.events.left_out(Reason.NO_DIRECT_WAVE, lost["event"], lost["station"]))
        return times
