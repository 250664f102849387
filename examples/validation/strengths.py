"""How often the 95% intervals hold the finite-element cavity's strengths, with 32 sensors."""

import logging
import sys

import jax
import numpy as np

import pdegp_jax as pg
from examples.figures.paper_cavity import problem
from pdegp_jax.equations.helmholtz import cavity

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count, inside = int(sys.argv[1]) if len(sys.argv) > 1 else 400, []
    for layout in range(count):
        model, data = problem(32, layout)
        posterior = pg.sample(
            jax.random.key(layout), model, data, chains=2, draws=300, warmup=200, progress=False
        )
        ends = [
            pg.strengths(r, max_draws=150).interval() for r in (pg.fit_map(model, data), posterior)
        ]
        inside.append([(low < cavity.STRENGTHS) & (high > cavity.STRENGTHS) for low, high in ends])
    for method, counts in zip(("MAP", "Full Bayes"), np.sum(inside, axis=0), strict=True):
        print(f"{method}: the strengths are held in {counts[0]} and {counts[1]} of {count} layouts")
