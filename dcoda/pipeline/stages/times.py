"""Times: differential P and S times within each family."""

from dcoda.pipeline.members import Measured, publish_pairs
from dcoda.pipeline.phases import differential_times
from dcoda.pipeline.run import Run


def run(run: Run) -> Measured | None:
    if run.study.relocate is None and run.study.phases.max_s_minus_p is None:
        return None
    measured = differential_times(run, run.products["cluster"])
    publish_pairs(run, measured.done, "differential_times", ["station"])
    if len(items := measured.done.items):
        run.note(
            f"{items['p_delay'].sum():,} P and {items['s_delay'].sum():,} S delays, of {items['tried'].sum():,} tried"
        )
        lost = measured.members[measured.members["item"] >= 0][(items["p_delay"] + items["s_delay"] == 0).to_numpy()]
        run.skip(
            "neither P nor S matches an earlier event's (phases.min_cc)", event=lost["event"], station=lost["station"]
        )
    return measured
