"""From measured pairs to dv/v against time."""
