"""Write flux.csv and dwell.csv: made-up data from the default model with k_2 = 3, in light traffic."""

import numpy as np

import ribosym as rs

model, rng = rs.Model(rates={"k_2": 3.0, "omega_p": 0}), np.random.default_rng(0)

with open("flux.csv", "w") as table:
    table.write("length,ribosomes,flux,stderr\n")
    for ribosomes in (2, 4, 6, 8, 10):
        flux = rs.ring(model, length=300, ribosomes=ribosomes, method="simulation").flux
        table.write(f"300,{ribosomes},{flux * rng.normal(1, 0.03):.4f},{0.03 * flux:.4f}\n")

dwells = sum(rng.exponential(1 / rate, 400) for rate in model.rates.values() if rate)
np.savetxt("dwell.csv", dwells, "%.3f", header="dwell", comments="")
