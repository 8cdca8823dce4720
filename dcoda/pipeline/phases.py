"""Differential times of the direct waves, for pairs of a family's records."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.delays.estimator import Search
from dcoda.doublets.times import LEAD, P_SHARE, match, refine_arrivals
from dcoda.flags import Flag
from dcoda.pipeline.members import Measured, compare_pairs, members_of
from dcoda.pipeline.requests import max_shift
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.stages.prepare import lacks
from dcoda.pipeline.study import Study
from dcoda.signal import filters
from dcoda.signal.record import Record
from dcoda.store import keys
from dcoda.store.parts import PartWriter

_MARGIN = 32  # samples beyond the largest shift


@dataclass(frozen=True)
class Matching:
    """How direct waves are compared."""

    band: filters.Band
    component: str  # on which P is
    length: float
    max_shift: float
    min_cc: float

    @classmethod
    def of(cls, study: Study) -> "Matching":
        band = study.signal.band
        length = study.phases.length or 10 / (band[1] - band[0])
        # Timed shots have no error of origin time, but their waves are still delayed.
        return cls(band, study.similarity.component, length, max(max_shift(study), length / 4), study.phases.min_cc)

    @property
    def rate(self) -> float:
        return filters.working_rate(self.band)

    def span(self, p_time: float, s_time: float) -> tuple[int, int]:
        """The first sample, counted from the origin, and the number that hold both waves wherever they are."""
        room = 2 * (self.length + self.max_shift) + 2 * _MARGIN / self.rate
        first = round((p_time * 2 / 3 - room) * self.rate)
        return first, round((np.fmax(s_time, p_time) * 4 / 3 + room) * self.rate) - first

    def filtered(self, record: Record, component: str, span: tuple[int, int]) -> np.ndarray:
        if lacks(record, component, self.band):
            return np.full(span[1], np.nan)
        return record.filtered(component, self.band, span[0] / self.rate, span[1])[0]

    def arrivals(
        self, samples: np.ndarray, first: int, p_time: float, s_time: float, picked: bool
    ) -> tuple[float, float]:
        if picked:
            return p_time, s_time
        return refine_arrivals(samples, first / self.rate, self.rate, p_time, s_time, self.length)


def differential_times(run: Run, families: pd.Categorical) -> Measured:
    """Its parts have the table `differential_times`."""
    matching = Matching.of(run.study)
    return compare_pairs(run, members_of(run, families), keys.of_settings(vars(matching)), partial(_measure, matching))


def _measure(matching: Matching, records: Records, pairs: pd.DataFrame, part: PartWriter) -> pd.DataFrame:
    table, loaded = records.table, records.read()
    spans = list(map(matching.span, table["p_time"], table["s_time"]))
    offsets, arrivals = [span[0] for span in spans], np.empty((len(table), 2))
    found: dict[str, list[dict[str, np.ndarray]]] = {"p": [], "s": []}
    others = {name for record in loaded for name in record.components} - {matching.component}
    for component in (matching.component, *sorted(others)):
        samples = [matching.filtered(record, component, span) for record, span in zip(loaded, spans, strict=True)]
        if component == matching.component:
            arrivals[:] = list(
                map(matching.arrivals, samples, offsets, table["p_time"], table["s_time"], table["picked"])
            )
            lengths = np.fmin(matching.length, LEAD * matching.length + P_SHARE * (arrivals[:, 1] - arrivals[:, 0]))
            found["p"].append(_delays(matching, samples, offsets, pairs, arrivals[:, 0], lengths))
        found["s"].append(
            _delays(matching, samples, offsets, pairs, arrivals[:, 1], np.full(len(table), matching.length))
        )

    ids, first, second = table["event_id"].to_numpy(object), pairs["first"].to_numpy(), pairs["second"].to_numpy()
    rows = pairs[["item"]].assign(
        station=table["station"].to_numpy(object)[first], first_id=ids[first], second_id=ids[second]
    )
    (p,), s = found["p"], _most_precise(found["s"])
    # Waves that cannot both be right have skipped a cycle, and the less similar one goes.
    clash = (np.abs(s["delay"] - p["delay"]) > matching.length / 4) | (
        (p["turned"] != s["turned"]) & s["same"] & np.isfinite(s["delay"] + p["delay"])
    )
    for phase, own, other in (("p", p, s), ("s", s, p)):
        lost = np.where(clash & (own["cc"] <= other["cc"]), np.nan, 1)
        rows[f"{phase}_delay"], rows[f"{phase}_delay_error"], rows[f"{phase}_cc"] = (
            own["delay"] * lost,
            own["delay_error"] * lost,
            own["cc"],
        )
    rows["s_minus_p"], rows["s_minus_p_error"] = (
        rows["s_delay"] - rows["p_delay"],
        np.hypot(rows["s_delay_error"], rows["p_delay_error"]),
    )
    part.add("differential_times", rows)
    counts = rows[["p_delay", "s_delay"]].notna().assign(tried=True).groupby(rows["item"]).sum()
    return counts.astype(np.int32).reset_index()


def _delays(
    matching: Matching,
    samples: list[np.ndarray],
    offsets: list[int],
    pairs: pd.DataFrame,
    arrivals: np.ndarray,
    lengths: np.ndarray,
) -> dict[str, np.ndarray]:
    """Each pair's window lies at the later record's arrival."""
    rate, first, second = matching.rate, pairs["first"].to_numpy(), pairs["second"].to_numpy()
    starts, sizes = np.rint((arrivals - LEAD * matching.length) * rate)[second], np.rint(lengths * rate)[second]
    margin = round(matching.max_shift * rate) + _MARGIN
    result = {name: np.full(len(pairs), np.nan) for name in ("delay", "delay_error", "cc", "flags")}
    for size in np.unique(sizes[np.isfinite(starts) & (sizes >= 16)]).astype(int):
        chosen = np.flatnonzero(np.isfinite(starts) & (sizes == size))
        reference, current = (
            np.array(
                [
                    filters.cut(samples[side[k]], int(starts[k]) - margin - offsets[side[k]], size + 2 * margin)
                    for k in chosen
                ]
            )
            for side in (first, second)
        )
        search = Search(rate, (0.0, (size - 1) / rate), None, -margin / rate, 0.0, matching.max_shift)
        for name, values in match(reference, current, search).items():
            result[name][chosen] = values
    for name in ("delay", "delay_error"):
        result[name][~(result["cc"] >= matching.min_cc)] = np.nan
    return result | {"turned": np.nan_to_num(result.pop("flags")).astype(int) & Flag.REVERSED.value > 0}


def _most_precise(components: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Per pair, the component with the least error, and whether that is the `same` as P's."""
    best = np.argmin([np.nan_to_num(found["delay_error"], nan=np.inf) for found in components], axis=0)
    chosen = {
        name: np.array([found[name] for found in components])[best, np.arange(len(best))] for name in components[0]
    }
    return chosen | {"same": best == 0}
