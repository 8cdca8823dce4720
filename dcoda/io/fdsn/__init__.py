"""FDSN web services: events, stations and waveforms."""
