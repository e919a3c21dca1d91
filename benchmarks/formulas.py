"""A formula beside the same model given as ready-made columns.

python -m benchmarks.formulas [--rows 1000000]
"""

import argparse
from functools import partial

import formulaic
import numpy as np
import pandas as pd

from benchmarks.fits import COVARIATES, simulate
from benchmarks.harness import hardware, in_turns, print_table, verdict
from pipeline import fit_hierarchical

TARGET, REPEATS = 1.3, 9
MODELS = {
    "an interaction and a spline": (["x0", "sex"], "x0 * sex + bs(x1, df=4)"),
    "the same among 40 covariates": (["x0", "sex", *COVARIATES[2:]], "x0 * sex + bs(x1, df=4)"),
    "transformations": (["sex"], "log(x0 + 10) + I(x1 ** 2) + poly(x2, 3) + center(x3)"),
    "2 by 8 categories": (["sex", "ward"], "sex * ward"),
}
"""The columns that both sides take as they are, and the further terms."""


def run(frame: pd.DataFrame, plain: list[str], further: str) -> list[object]:
    made = formulaic.model_matrix(further, frame).iloc[:, 1:]
    made = made[[name for name in made if ":" in name or name.partition("[")[0] not in plain]]
    columns = pd.concat([frame[["died", "hospital", *plain]], pd.DataFrame(made)], axis=1).copy()
    text = f"died ~ {' + '.join(plain)} + {further} + (1 | hospital)"
    fit = partial(fit_hierarchical, method="laplace")
    sides = (
        partial(fit, columns, outcome="died", hospital="hospital", covariates=[*plain, *made]),
        partial(fit, frame, formula=text),
    )
    difference = abs(sides[0]().loglik - sides[1]().loglik)  # This also compiles the kernels, or loads them.
    figures = in_turns(*sides, REPEATS)
    return [*figures, f"{TARGET}: {verdict(figures[2] <= TARGET)}", difference]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows, random = parser.parse_args().rows, np.random.default_rng(1)
    frame = simulate(rows).assign(sex=random.choice([*"FM"], rows), ward=random.choice([*"abcdefgh"], rows))
    print(f"Laplace fits of {rows:,} rows, the median of {REPEATS} runs that take turns. {hardware()}.\n")
    header = ["model", "columns (s)", "formula (s)", "ratio", "CPU ratio", "target", "log likelihoods differ by"]
    print_table(header, [[name, *run(frame, *model)] for name, model in MODELS.items()])


if __name__ == "__main__":
    main()
