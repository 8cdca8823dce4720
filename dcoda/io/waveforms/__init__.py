"""Waveform files as segments of samples, and windows cut from them."""
