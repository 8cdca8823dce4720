"""Give records the filters that bring them to their station's common response."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from dcoda.signal.record import Record, Trace
from dcoda.signal.response import Equaliser, Response


def equalised(records: Sequence[Record], origins: Sequence[int], responses: pd.DataFrame) -> list[Record]:
    """`origins` are in ns, and `responses` has rows of the table of that name. The samples stay as they are."""
    if responses.empty:
        return list(records)
    spans = defaultdict(list)
    for row in responses[responses["response"] != ""].itertuples():
        equaliser = Equaliser(Response.from_text(row.response), Response.from_text(row.target))
        spans[row.channel].append((row.start.value, row.end.value, equaliser))

    def with_equaliser(trace: Trace, origin: int) -> Trace:
        for start, end, equaliser in spans.get(trace.channel, ()):
            if start <= origin <= end:
                return replace(trace, equaliser=equaliser)
        return trace

    return [
        Record(tuple(with_equaliser(trace, origin) for trace in record.traces))
        for record, origin in zip(records, origins, strict=True)
    ]
