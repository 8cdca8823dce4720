"""The search for similar pairs, and their grouping into families."""
