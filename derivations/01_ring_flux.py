"""From the master equations on a ring to the flux J(ρ): the paper's Eqs. 4–17."""

import sympy as sp

import ribosym as rs

theory = rs.derive(rs.Model("basu-chowdhury"))

# Chemistry goes on whatever lies ahead. Only the step from state 5 needs a free way, which has probability Q.
print(theory.master_equations("ring"))

# If all arrangements of the rods are equally likely, counting them gives Q. A long ring keeps only the density.
for name in ("Z", "Q_finite", "Q"):
    print(theory[name])

# In the steady state the five densities follow, and all of the chemistry shrinks to one time, 1/k_eff.
print(theory["P_5"])

# They add up to ρ.
total = sp.cancel(sum(theory[f"P_{state}"].expanded for state in "12345"))
print("sum of the states:", total)
assert str(total) == "rho"

# The flux is the rate of the steps that succeed.
print(theory["J"])
assert rs.verify_formula(theory.model, "J", "omega_h2 * P_5 * Q").verdict == "proved"
