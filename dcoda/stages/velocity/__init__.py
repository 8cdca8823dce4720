"""From families to velocity change through time."""
