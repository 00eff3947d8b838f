"""Ready-made links. Each is a function in the DSL, and the JSON file beside it at its defaults."""

from tailwave.graphs import adaptive, biased, coded, convolutional, fading, ldpc, linear, optical, wireline  # noqa: F401  (importing a module registers its links)
