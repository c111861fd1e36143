"""Past the paper: slow termination, and the high-density phase behind it."""

import ribosym as rs

model = rs.Model("basu-chowdhury")
theory = rs.derive(model)

# Shrink each rod to a point. If the last site is then like any other, release at the rate ω_β carries the
# bulk flux when the density of holes is ω_β / ω_h2.
print(theory["rho_plus"])
print(theory["critical_termination"])

# For plain rods this is the known result, α* = β* = 1/(1 + √ℓ).
assert rs.verify_formula(rs.Model("tasep"), "critical_termination", "q / (1 + sqrt(ell))").verdict == "proved"

# In the open equations the last ℓ sites are never blocked, so for ℓ > 1 the formula is exact only as ω_β → 0.
for termination in (0.02, 0.2, 0.5):
    solved = rs.open_lattice(model, length=500, initiation=5, termination=termination).flux
    predicted = theory["J"].value(rho=theory["rho_plus"].value(termination=termination))
    print(f"termination {termination} /s: J(ρ₊) is {predicted / solved - 1:+.2%} off the solved flux")
    assert abs(predicted / solved - 1) < 0.1 * termination
