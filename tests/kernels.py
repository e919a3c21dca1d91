"""Fills numba's cache, so that the test workers and their subprocesses do not each compile the kernels."""

import gc

import numpy as np
import pandas as pd

import pipeline


def main():
    gc.disable()  # A tenth of the compiler's time.
    random, rows = np.random.default_rng(0), 3000
    frame = pd.DataFrame(
        {
            "hospital": random.choice(list("ABCDEFGHIJ"), rows),
            "division": random.choice(list("ab"), rows),
            "age": random.normal(size=rows),
            "is_frail": random.random(rows) < 0.1,
            "died": random.random(rows) < 0.2,
        }
    )
    roles = {"outcome": "died", "hospital": "hospital", "covariates": ["age", "is_frail"]}
    for method in ("laplace", "quadrature"):
        pipeline.fit_hierarchical(frame, method=method, **roles)
    pipeline.profile(frame, division="division", **roles)


if __name__ == "__main__":
    main()
