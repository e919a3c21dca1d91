"""The sampler against NumPyro's NUTS, on the same model and priors."""

import numpy as np
import pytest

from benchmarks.nation import fit_divisions, intervals, simulate_nation
from pipeline.settings import Settings
from pipeline.stats.division import DivisionFit

pytestmark = pytest.mark.slow


def nuts(fit, divisions, hospitals):
    """Draws of each hospital's SMR, and of Σ. The prior is a mixture of inverse Wisharts over their scale matrix."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist

    numpyro.enable_x64()
    stays, size = fit.risks, len(divisions)
    d, h = divisions.get_indexer(stays["division"]), hospitals.get_indexer(stays["hospital_id"])
    offset, died = stays["linear_predictor"].to_numpy(), stays["died"].to_numpy()
    volume = np.zeros((size, len(hospitals)))
    np.add.at(volume, (d, h), 1)

    def totals(log_odds):
        return jnp.full(volume.shape, 1e-300).at[d, h].add(jax.nn.sigmoid(log_odds))

    def model():
        inverse_a = numpyro.sample("inverse_a", dist.Gamma(0.5, 1.0).expand([size]))
        unit = numpyro.sample("unit", dist.WishartCholesky(2.0 * size - 1, scale_tril=jnp.eye(size)))
        common = numpyro.sample("common", dist.Uniform(-1 / (size - 1), 1))
        centre = jnp.linalg.cholesky(common + (1 - common) * jnp.eye(size))
        root = jnp.sqrt(2 * size * inverse_a)[:, None] * centre @ jnp.linalg.inv(unit).T
        effects = root @ numpyro.sample("z", dist.Normal().expand(volume.shape))
        base = offset + numpyro.sample("intercept", dist.Normal(0, 2.5).expand([size]))[d]
        numpyro.sample("died", dist.Bernoulli(logits=base + effects[d, h]), obs=died)
        log_smrs = jnp.log(totals(base + effects[d, h]) / totals(base))
        numpyro.deterministic("smr", jnp.exp((volume * log_smrs).sum(0) / volume.sum(0)))
        numpyro.deterministic("covariance", root @ root.T)

    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model, target_accept_prob=0.9), num_warmup=700, num_samples=5000, progress_bar=False
    )
    chain.run(jax.random.PRNGKey(0))
    return np.asarray(chain.get_samples()["smr"]), np.asarray(chain.get_samples()["covariance"])


def test_the_joint_posterior_agrees_with_numpyro():
    nation = simulate_nation(30_000, 40, 0.6, seed=3)
    largest = sorted(nation.frames, key=lambda name: -nation.frames[name]["died"].sum())[:3]
    fit = DivisionFit.concat(fit_divisions(nation._replace(frames={name: nation.frames[name] for name in largest})))
    tables = intervals(fit, Settings(intervals={"draws": 5000})).tables
    ours = tables["hospital_rsmr_joint"].set_index("hospital_id")
    pairs = tables["division_correlations"].pivot(index="division", columns="other_division")
    smrs, covariances = nuts(fit, pairs.index, ours.index)

    rate, spread = (ours["rsmr"] / ours["smr"]).iloc[0], np.log(smrs).std(axis=0)
    for column, point, tolerance in (("lower", 0.025, 0.25), ("rsmr", 0.5, 0.1), ("upper", 0.975, 0.25)):
        gaps = np.log(ours[column] / rate / np.quantile(smrs, point, axis=0)) / spread
        assert gaps.abs().max() < tolerance, column
    np.testing.assert_allclose(ours["prob_worse"], (smrs > 1).mean(axis=0), atol=0.04)
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    np.testing.assert_allclose(np.sqrt(np.diag(pairs["covariance"])), np.median(sds, axis=0), atol=0.015)
    np.testing.assert_allclose(pairs["correlation"], (covariances / sds[:, None] / sds[..., None]).mean(0), atol=0.05)
