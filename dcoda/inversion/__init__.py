"""From measurements to the ground: scattering parameters, a changed layer, and images."""
