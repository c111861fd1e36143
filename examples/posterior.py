"""Sample the posterior of two rates from noisy ring fluxes with NumPyro (`pip install numpyro`)."""

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import ribosym as rs

model, densities = rs.Model(), np.linspace(0.005, 0.08, 16)


def fluxes(measured):
    rates = {name: numpyro.sample(name, distributions.LogNormal(1.5, 1.5)) for name in ("k_2", "omega_h2")}
    predicted = rs.pure.ring_flux(model, densities, rates)
    numpyro.sample("flux", distributions.Normal(predicted, 0.01 * predicted), obs=measured)


with jax.enable_x64(True):
    measured = rs.pure.ring_flux(model, densities) * np.random.default_rng(0).normal(1, 0.01, len(densities))
    sampler = MCMC(NUTS(fluxes), num_warmup=300, num_samples=600, progress_bar=False)
    sampler.run(jax.random.key(0), measured)

for name, samples in sampler.get_samples().items():
    mean, spread = np.mean(np.asarray(samples)), np.std(np.asarray(samples))
    print(f"{name} = {mean:.3f} ± {spread:.3f} /s (true value {model.rates[name]})")
    assert abs(mean - model.rates[name]) < 4 * spread
