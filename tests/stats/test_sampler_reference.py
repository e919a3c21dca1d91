"""The sampler against NumPyro's NUTS, on the same model and priors."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.awkward import nation_of
from benchmarks.nation import fit_divisions, intervals, simulate_nation
from pipeline.settings import Settings
from pipeline.stats.models.division import DivisionFit

pytestmark = pytest.mark.slow


def nuts(fit, covariates, divisions, hospitals):
    """Draws of each hospital's SMR, and of Σ. The prior is a mixture of inverse Wisharts over their scale matrix.

    The slopes act on each patient, and whether a hospital is an outlier is summed out.
    """
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist

    numpyro.enable_x64()
    stays = fit.risks.join(covariates - covariates.mean()).value_counts().sort_index().reset_index()
    size, count, values = len(divisions), stays["count"].to_numpy(), stays[covariates.columns].to_numpy()
    d, h = divisions.get_indexer(stays["division"]), hospitals.get_indexer(stays["hospital_id"])
    offset, died = stays["linear_predictor"].to_numpy(), stays["died"].to_numpy()
    volume = np.zeros((size, len(hospitals)))
    np.add.at(volume, (d, h), count)

    def totals(log_odds):
        return jnp.full(volume.shape, 1e-300).at[d, h].add(count * jax.nn.sigmoid(log_odds))

    def model():
        inverse_a = numpyro.sample("inverse_a", dist.Gamma(0.5, 1.0).expand([size]))
        unit = numpyro.sample("unit", dist.WishartCholesky(2.0 * size - 1, scale_tril=jnp.eye(size)))
        common = numpyro.sample("common", dist.Uniform(-1 / (size - 1), 1))
        centre = jnp.linalg.cholesky(common + (1 - common) * jnp.eye(size))
        root = jnp.sqrt(2 * size * inverse_a)[:, None] * centre @ jnp.linalg.inv(unit).T
        effects = root @ numpyro.sample("z", dist.Normal().expand(volume.shape))
        base = offset + numpyro.sample("intercept", dist.Normal(0, 2.5).expand([size]))[d]
        base += (numpyro.sample("slopes", dist.Normal(0, 2.5).expand([size, values.shape[1]]))[d] * values).sum(1)
        excess = numpyro.sample("excess", dist.Normal().expand([len(hospitals)]))
        weights, smrs = [], []
        for share, log_odds in ((0.995, base + effects[d, h]), (0.005, base + effects[d, h] + excess[h])):
            likelihoods = count * dist.Bernoulli(logits=log_odds).log_prob(died)
            weights.append(np.log(share) + jnp.zeros(len(hospitals)).at[h].add(likelihoods))
            smrs.append(jnp.exp((volume * jnp.log(totals(log_odds) / totals(base))).sum(0) / volume.sum(0)))
        numpyro.factor("died", jnp.logaddexp(*weights).sum())
        numpyro.deterministic("outlier", jax.nn.sigmoid(weights[1] - weights[0]))
        numpyro.deterministic("smrs", jnp.stack(smrs))
        numpyro.deterministic("covariance", root @ root.T)

    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model, target_accept_prob=0.9), num_warmup=700, num_samples=5000, progress_bar=False
    )
    chain.run(jax.random.PRNGKey(0))
    draws = {name: np.asarray(values) for name, values in chain.get_samples().items()}
    is_outlier = np.random.default_rng(0).random(draws["outlier"].shape) < draws["outlier"]
    return np.where(is_outlier, draws["smrs"][:, 1], draws["smrs"][:, 0]), draws["covariance"]


def ordinary():
    nation = simulate_nation(30_000, 40, 0.6, seed=3, continuous=0, indicators=2)
    largest = sorted(nation.frames, key=lambda name: -nation.frames[name]["died"].sum())[:3]
    return nation._replace(frames={name: nation.frames[name] for name in largest})


def awkward():
    """Two hospitals hold most patients with the risk factor, and the last is an outlier."""
    random = np.random.default_rng(0)
    effects, prevalences = np.r_[random.normal(0, 0.2, 19), 1.5], np.r_[0.85, 0.85, np.full(18, 0.02)]
    return nation_of(effects, 500, 2, random, prevalences)


@pytest.mark.parametrize("case", [ordinary, awkward])
def test_the_joint_posterior_agrees_with_numpyro(case):
    nation = case()
    fit = DivisionFit.concat(fit_divisions(nation))
    covariates = pd.concat(nation.frames.values(), ignore_index=True)[nation.covariates].astype(float)
    tables = intervals(fit, Settings(intervals={"draws": 5000})).tables
    ours = tables["hospital_rsmr_joint"].set_index("hospital_id")
    pairs = tables["division_correlations"].pivot(index="division", columns="other_division")
    smrs, covariances = nuts(fit, covariates, pairs.index, ours.index)

    rate, spread = (ours["rsmr"] / ours["smr"]).iloc[0], np.log(smrs).std(axis=0)
    for column, point, tolerance in (("lower", 0.025, 0.25), ("rsmr", 0.5, 0.1), ("upper", 0.975, 0.25)):
        gaps = np.log(ours[column] / rate / np.quantile(smrs, point, axis=0)) / spread
        assert gaps.abs().max() < tolerance, column
    np.testing.assert_allclose(ours["prob_worse"], (smrs > 1).mean(axis=0), atol=0.04)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    np.testing.assert_allclose(np.sqrt(np.diag(pairs["covariance"])), np.median(sds, axis=0), atol=0.015)
    np.testing.assert_allclose(pairs["correlation"], (covariances / sds[:, None] / sds[..., None]).mean(0), atol=0.05)
