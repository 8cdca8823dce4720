"""Synthetic waveforms and archives with a known truth."""
