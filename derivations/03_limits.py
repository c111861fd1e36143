"""Without chemistry, and for ℓ = 1, the classical results return: Eqs. 1–3 and 40."""

import ribosym as rs

# A scheme with one state has no chemistry, so its theory is that of plain rods.
rods = rs.derive(rs.Model("tasep"))
for name in ("J", "rho_star", "J_max"):
    print(rods[name])

# The five-state cycle gives the same when its chemistry is infinitely fast.
fast = {"substitutions": {"omega_h2": "q"}, "limits": {"k_eff": "oo"}}
claims = [rs.Claim(name, rods[name].python(), **fast) for name in ("J", "rho_star", "J_max")]

# For ribosomes of one codon, the chance of a free way is just 1 − ρ.
claims.append(rs.Claim("J", "omega_h2 rho (1 - rho) / (1 + Omega_h2 (1 - rho))", substitutions={"ell": 1}))

verdicts = rs.verify_claims(rs.Model("basu-chowdhury"), claims)
print(verdicts)
assert all(verdict.verdict == "proved" for verdict in verdicts)
