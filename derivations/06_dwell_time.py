"""One ribosome alone: its time at a codon, and its speed as a function of tRNA supply."""

import ribosym as rs

theory = rs.derive(rs.Model("basu-chowdhury"))

# The transform has one factor for each irreversible stage, in no order. That is why dwell times cannot tell it.
for name in ("dwell_laplace", "dwell_mean", "dwell_variance"):
    print(theory[name])

# One exponential stage has randomness 1, and five equal ones have 1/5.
randomness = theory["randomness"].value()
print(f"randomness {randomness:.3f}")
assert 1 / 5 < randomness < 1

# ω_a is proportional to the concentration of tRNA, and the speed saturates in it.
print(theory["michaelis_menten_omega_a"])

# Each rate's share of control says which step limits the speed.
for rate in theory.model.rates:
    print(f"{rate:<9} {theory[f'elasticity_{rate}'].value(rho=0):+.3f}")
