"""The table of the responses that were equalised."""

from dcoda.store.schema.columns import STATION, TEXT, TIME, Column, Table

TABLES = {
    "responses": Table(
        "span",
        "The responses of the stations that changed theirs, and the one that their records were brought to",
        {
            **STATION,
            "channel": Column(TEXT, "NET.STA.LOC.CHA"),
            "start": Column(TIME, "origin time of the first event that was recorded so"),
            "end": Column(TIME, "origin time of the last"),
            "response": Column(TEXT, "zeros and poles (rad/s) and gain for velocity, as JSON; empty if unknown"),
            "target": Column(TEXT, "the station's common response, in the same form"),
        },
        "a station whose response changes",
    )
}
