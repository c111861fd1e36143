"""The density that initiation imposes, in two ways that disagree: Eqs. 20–26 against Eqs. 29–34."""

import ribosym as rs

model = rs.Model("basu-chowdhury")
theory = rs.derive(model)
print(theory.master_equations("open"))

# The paper lets a reservoir of density ρ₋ feed the lattice, at the speed of a ribosome that is never blocked.
print(theory["rho_minus"])

# The open equations say instead that what enters, ω_α (1 − ℓρ), is the flux J(ρ) of the bulk.
print(theory["rho_minus_open_equations"])

# Solving them on a lattice shows which of the two they obey.
bulk = rs.open_lattice(model, length=500, initiation=0.3).profile[50]
paper, implied = (theory[name].value(initiation=0.3) for name in ("rho_minus", "rho_minus_open_equations"))
print(f"solved {bulk:.6f}, open equations {implied:.6f}, Eq. 33 {paper:.6f}")
assert abs(bulk - implied) < 1e-6 < abs(bulk - paper)

# Maximal current begins where ρ₋ reaches ρ*, so the onset differs too.
for name in ("critical_initiation", "critical_initiation_open_equations"):
    print(f"{name} = {theory[name].value():.3f} /s")
