"""A study: its settings, its inputs, and what can be asked of it."""
