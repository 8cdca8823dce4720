"""Every key of a study, in the sections that stages ask for, with its default and its meaning."""
