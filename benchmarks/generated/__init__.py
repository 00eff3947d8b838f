"""Random links, composed as users compose them, whose error rates are known without the engine.

    link = generate(17)
    print(link.description, link.ber, link.shares)
    print(summary([measure(seed, seconds=10) for seed in range(20)]))

A link (`links`, `composition`) is a data source (`sources`) and one to three regenerated `hops`, and
may have a block code around them (`coding`).
A hop has a `signalling` or `optics`, one or two hazards (`distortion`, `gains`, `interference`) and one of the
`receivers`. Each part both draws itself into the graph and says what it does to the law of the received sample
(`laws`, `parts`).
"""

from .links import Link, generate
from .runner import Outcome, measure, summary

__all__ = ["Link", "Outcome", "generate", "measure", "summary"]
