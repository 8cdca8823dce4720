"""A file for each stage, in folders by subject. `dcoda.study.pipeline` lists them."""
