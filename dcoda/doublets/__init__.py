"""Whether repeats really repeat: their direct waves, locations, sources and slip; and shear-wave splitting."""
