"""The study, and one module per stage."""
