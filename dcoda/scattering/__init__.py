"""Where scattered waves go: intensity models, and the sensitivity kernels made from them."""
