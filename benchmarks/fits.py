"""The fitter beside GPBoost, glmmTMB, lme4 and statsmodels: the same data, one run, estimates compared.

    python -m benchmarks.fits [--scale 0.1] [--only gpboost statsmodels]

GPBoost comes with the `bench` extra; the R packages are Debian's r-cran-glmmtmb and r-cran-lme4.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import hardware, print_table, timed, verdict
from pipeline import fit_hierarchical
from pipeline.stats.compiled import serial_blas
from pipeline.stats.models.design import build_design
from pipeline.stats.models.fitting import Model
from pipeline.stats.models.solver import solve_logistic

NUMBERS = [f"x{index}" for index in range(10)]
FLAGS = [f"flag{index}" for index in range(30)]
COVARIATES = [*NUMBERS, *FLAGS]
HOSPITALS, TAU2 = 4500, 0.05
OUR_REPEATS = 7


@dataclass(frozen=True)
class PeerFit:
    """Estimates are the intercept, the slopes and, for a hierarchical model, τ²."""

    version: str
    seconds: float
    estimates: np.ndarray


def simulate(rows: int) -> pd.DataFrame:
    """Stays in random order, with every covariate as float64, at hospitals of very unequal size."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(0, 1, HOSPITALS)
    hospital = random.choice(HOSPITALS, rows, p=sizes / sizes.sum())
    values: dict[str, np.ndarray] = {name: random.standard_normal(rows) for name in NUMBERS}
    values |= {name: random.binomial(1, random.uniform(0.02, 0.4), rows).astype(float) for name in FLAGS}
    log_odds = sum(random.normal(0, 0.25) * column for column in values.values())
    log_odds = log_odds - np.mean(log_odds) - 3 + random.normal(0, np.sqrt(TAU2), HOSPITALS)[hospital]
    names = pd.array([f"{number:06}" for number in range(HOSPITALS)], dtype="str")
    return pd.DataFrame({"hospital": names.take(hospital), "died": random.binomial(1, expit(log_odds)), **values})


def our_laplace(frame: pd.DataFrame) -> np.ndarray:
    fit = fit_hierarchical(frame, outcome="died", hospital="hospital", covariates=COVARIATES, method="laplace")
    return np.append(fit.coefficients["estimate"], fit.tau2)


@serial_blas()
def our_logistic(frame: pd.DataFrame) -> np.ndarray:
    """The patient-level model, from the frame to coefficients and their covariance."""
    design = build_design(frame, outcome="died", hospital="hospital", covariates=COVARIATES)
    solution = solve_logistic(design.matrix, design.gram)
    return Model(design, solution, None).estimates(solution)[1]


def _dense(frame: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(frame)), frame[COVARIATES].to_numpy(float)])


def gpboost_fit(frame: pd.DataFrame) -> PeerFit | None:
    if not find_spec("gpboost"):
        return None
    import gpboost

    groups, died, design = pd.factorize(frame["hospital"])[0], frame["died"].to_numpy(float), _dense(frame)

    def fit() -> np.ndarray:
        model = gpboost.GPModel(group_data=groups, likelihood="bernoulli_logit")
        model.fit(y=died, X=design)
        return np.append(np.atleast_2d(model.get_coef())[0], np.ravel(model.get_cov_pars())[0])

    run = timed(fit)
    return PeerFit(version("gpboost"), run.seconds, run.result)


def statsmodels_fit(frame: pd.DataFrame) -> PeerFit:
    from statsmodels.api import GLM, families

    died, design = frame["died"].to_numpy(float), _dense(frame)
    run = timed(lambda: GLM(died, design, family=families.Binomial()).fit().params)
    return PeerFit(version("statsmodels"), run.seconds, run.result)


def r_fit(package: str, frame: pd.DataFrame) -> PeerFit | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stays.csv"
        frame.to_csv(path, index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), package, str(path)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    if not output:
        return None
    release, seconds, *estimates = output.split()
    return PeerFit(release, float(seconds), np.array(estimates, float))


@dataclass(frozen=True)
class Contest:
    peer: str
    theirs: Callable[[pd.DataFrame], PeerFit | None]
    ours: Callable[[pd.DataFrame], np.ndarray]
    rows: int
    target: int | None
    tolerance: float


CONTESTS = (
    # At its default tolerance, GPBoost stops short of the optimum.
    Contest("GPBoost", gpboost_fit, our_laplace, 1_000_000, 25, 2e-2),
    Contest("statsmodels", statsmodels_fit, our_logistic, 1_000_000, 10, 1e-6),
    Contest("glmmTMB", partial(r_fit, "glmmTMB"), our_laplace, 100_000, 1000, 1e-3),
    Contest("lme4", partial(r_fit, "lme4"), our_laplace, 20_000, None, 1e-3),
)


def run(contest: Contest, scale: float) -> list[object]:
    frame = simulate(round(contest.rows * scale))
    contest.ours(frame)  # Compiles the kernels, or loads them.
    ours, theirs = timed(partial(contest.ours, frame), OUR_REPEATS), contest.theirs(frame)
    model = "Laplace" if contest.ours is our_laplace else "logistic"
    if theirs is None:
        return [model, len(frame), contest.peer, "not installed", ours.seconds, "", "", "", ""]
    ratio, difference = theirs.seconds / ours.seconds, float(np.abs(ours.result - theirs.estimates).max())
    return [
        *(model, len(frame), f"{contest.peer} {theirs.version}", theirs.seconds, ours.seconds, ratio),
        f"{contest.target:,}: {verdict(ratio >= contest.target)}" if contest.target and scale == 1 else "",
        difference,
        f"{contest.tolerance:g}: {verdict(difference <= contest.tolerance)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every row count")
    peers = [contest.peer.lower() for contest in CONTESTS]
    parser.add_argument(
        "--only", nargs="+", choices=peers, default=peers, help="the peers to run; lme4 takes ten minutes"
    )
    arguments = parser.parse_args()
    rows = []
    for contest in CONTESTS:
        if contest.peer.lower() in arguments.only:
            print(f"Fitting beside {contest.peer}…", file=sys.stderr)
            rows.append(run(contest, arguments.scale))
    print(f"{len(COVARIATES)} covariates, {HOSPITALS:,} hospitals. {hardware()}.")
    print(f"Ours is the median of {OUR_REPEATS} runs from a DataFrame; a peer runs once, on prepared data.\n")
    header = ["model", "rows", "peer", "peer (s)", "ours (s)", "times faster", "target"]
    print_table([*header, "largest difference", "limit"], rows)


if __name__ == "__main__":
    main()
