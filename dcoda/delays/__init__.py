"""Velocity change from the delays between two records."""
