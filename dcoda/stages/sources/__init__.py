"""What the direct waves of repeats say of their sources and their paths."""
