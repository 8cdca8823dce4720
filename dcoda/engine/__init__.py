"""What a stage declares, and how its work is planned, run and published. Nothing here knows any seismology."""
