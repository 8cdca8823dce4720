"""Random media, wave solvers and the intensities they give; and synthetic coda and archives with a known truth."""
