"""Ready-made links. Each is a function in the DSL, and the JSON file beside it at its defaults."""

from tailwave import blocks  # noqa: F401  (so that a saved graph finds its blocks)
