"""Every key of a study, with its default and its meaning."""
