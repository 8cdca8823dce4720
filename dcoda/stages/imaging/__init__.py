"""How the ground scatters, and where and how deep it has changed."""
