"""Filtering, resampling, orientation and quality of single records."""
