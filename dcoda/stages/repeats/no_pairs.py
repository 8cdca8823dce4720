"""Why a search found nothing: which test removed the pairs, and which key to change."""

import numpy as np

from dcoda.similarity.search import compare
from dcoda.similarity.windows import Criteria
from dcoda.stages.repeats.prepare import Blocks, read_events

_SAMPLED_EVENTS = 300  # compared in full


def why_no_pairs(blocks: Blocks, criteria: Criteria) -> str:
    least = criteria.min_stations
    usable = blocks.done.column("usable")
    eligible = np.flatnonzero(usable >= least)
    if len(eligible) < 2:
        second_best = np.sort(np.r_[0, 0, usable])[-2]
        advice = f"lower it to {second_best}" if second_best else "see the table skipped for why"
        return f"No two events are usable at similarity.min_stations = {least} stations: {advice}"

    by_place = np.lexsort((blocks.done.items["slot"], blocks.done.items["part"]))
    sample = by_place[np.isin(by_place, eligible)][:_SAMPLED_EVENTS]
    scope = "" if len(sample) == len(eligible) else f" among {len(sample)} neighbouring events"
    spectra = read_events(blocks.done[sample]).transformed(criteria)
    rows, columns = np.triu_indices(len(sample), 1)
    allowed = spectra.may_pair(spectra, rows, columns)
    if not allowed.any() and criteria.max_separation:
        return f"No pair{scope} is within similarity.max_separation = {criteria.max_separation / 1e3:g} km: raise it"

    found = compare(spectra.block, spectra.block, rows[allowed], columns[allowed])
    strength = found.strength(criteria.min_cc, least)
    if np.isnan(strength).all():
        return f"No pair{scope} shares similarity.min_stations = {least} stations: lower it"
    return (
        f"The best pair{scope} reaches {np.nanmax(strength):.2f} at {least} stations, "
        f"and no pair more than {np.nanmax(found.cc):.2f} at any one, "
        f"below similarity.min_cc = {criteria.min_cc:g}. If you expect "
        "repeats, lower it, or change signal.band or similarity.max_lag"
    )
