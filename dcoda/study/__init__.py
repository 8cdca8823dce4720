"""A study: its settings, its inputs, and what can be asked of it."""

WORKER_PRELOAD = "dcoda.study.pipeline"  # it imports all that any task needs
