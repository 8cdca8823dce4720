"""The stages, in order. To add one, write a module with `run(run)` and name it here.

A stage keys its items of work, hands them to `run.complete` with a way to make tasks, and publishes its
tables. What it returns is in `run.products` for the stages after it.
"""

STAGES = (
    "index",
    "ingest",
    "prepare",
    "correlate",
    "screen",
    "cluster",
    "measure",
    "series",
    "times",
    "relocate",
    "splitting",
    "envelopes",
    "fit",
    "simulate",
    "kernels",
    "image",
)
