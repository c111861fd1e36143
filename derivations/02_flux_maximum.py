"""The density of maximal flux, by algebra and by autodiff: Eqs. 18–19."""

import jax

import ribosym as rs

model = rs.Model("basu-chowdhury")
theory = rs.derive(model)

# dJ/dρ vanishes where a quadratic does. One of its roots leaves holes on the ring; the other would overfill it.
for name in ("rho_star_equation", "rho_star", "J_max"):
    print(theory[name])

# JAX differentiates the lambdified flux, and a root finder needs nothing else.
with jax.enable_x64(True):
    by_autodiff = float(rs.pure.rho_star(model))
by_algebra = theory["rho_star"].value()
print(f"autodiff {by_autodiff:.14f}, algebra {by_algebra:.14f}")
assert abs(by_autodiff - by_algebra) < 1e-12
