"""Write your own loss: find the initiation rate and k_2 that give a wanted flux and density."""

import jax
import jax.numpy as jnp
from scipy.optimize import minimize

import ribosym as rs

model = rs.Model(ell=12)
wanted = {"flux": 0.06, "density": 0.03}


def loss(log_rates):
    initiation, k_2 = jnp.exp(log_rates)
    state = rs.pure.open_mean_field(model, 100, initiation, {"k_2": k_2})
    return jnp.log(state.flux / wanted["flux"]) ** 2 + jnp.log(state.profile.mean() / wanted["density"]) ** 2


with jax.enable_x64(True):
    found = minimize(jax.jit(loss), [-2.0, 1.0], jac=jax.jit(jax.grad(loss)))
    initiation, k_2 = jnp.exp(found.x).tolist()

check = rs.open_lattice(rs.Model(rates={"k_2": k_2}), length=100, initiation=initiation)
print(f"initiation {initiation:.4f} /s and k_2 {k_2:.3f} /s give {check}")
assert abs(check.flux / wanted["flux"] - 1) < 1e-3
