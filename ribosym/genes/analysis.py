"""What one gene makes, what limits it, and which synonymous changes would help."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ribosym.errors import ConvergenceError, InputError
from ribosym.genes.gene import Gene, code_table
from ribosym.genes.sequences import read_genes
from ribosym.genes.trna import TrnaSupply, ecoli_trna
from ribosym.model.checks import checked_count, checked_rate
from ribosym.model.lattice import Open
from ribosym.model.result import SteadyState, with_error
from ribosym.model.scheme import Model
from ribosym.solve import Method, checked_method, solve
from ribosym.stochastic.replicas import Simulation, engine_name

GENE_PRECISION = 0.01
_LIMITING_CODONS = 5


@dataclass(frozen=True, eq=False, repr=False)
class GeneResult:
    """A gene's steady `state`, and its limits, which are read from the elasticities in `limits`.

    `synonymous` holds changes of one codon with the relative gain in flux: `predicted` from the elasticity, and
    `confirmed` by solving again.
    """

    gene: Gene
    lattice: Open
    state: SteadyState
    limits: SteadyState
    synonymous: Sequence[Mapping[str, Any]] = field(default=())

    @property
    def flux(self) -> float:
        """Proteins per second from one mRNA."""
        return self.state.flux

    @property
    def ribosomes(self) -> float:
        """The mean number of ribosomes on the mRNA."""
        return self.state.density * self.lattice.length

    @property
    def transit_time(self) -> float:
        """The mean seconds from initiation to release, by Little's law."""
        return self.ribosomes / self.flux

    @property
    def control(self) -> dict[str, float]:
        """The elasticities of initiation, elongation and termination, which add up to 1."""
        found = self.limits.elasticities or {}
        elongation = sum(found[name] for name in self.state.model.rates)
        return {
            "initiation": found["initiation"],
            "elongation": elongation,
            "termination": found.get("termination", 0.0),
        }

    @property
    def limited_by(self) -> str:
        """The stage with the largest elasticity."""
        return max(self.control, key=self.control.__getitem__)

    @property
    def codon_elasticities(self) -> np.ndarray:
        """d ln J / d ln (codon-specific rate) at each site."""
        return (self.limits.site_elasticities or {})[self.state.model.scheme.codon_rate]

    def to_dict(self, *, profile: bool = False) -> dict[str, Any]:
        """Return the gene's row of results."""
        codons, slopes, state = self.gene.codons, self.codon_elasticities, self.state
        limiting = [
            {"position": int(site) + 1, "codon": codons[site], "elasticity": float(slopes[site])}
            for site in np.argsort(-slopes, kind="stable")[:_LIMITING_CODONS]
        ]
        row = {"id": self.gene.id, "name": self.gene.name, "locus_tag": self.gene.locus_tag, "codons": len(codons)}
        optional = {
            "flux_stderr": state.flux_stderr,
            "density_stderr": state.density_stderr,
            "elasticities_stderr": self.limits.elasticities_stderr and dict(self.limits.elasticities_stderr),
            "synonymous": [dict(change) for change in self.synonymous] or None,
            "profile": state.profile.tolist() if profile and state.profile is not None else None,
        }
        return (
            row
            | {"initiation": self.lattice.initiation, "flux": self.flux, "density": state.density}
            | {"ribosomes": self.ribosomes, "transit_time": self.transit_time, "limited_by": self.limited_by}
            | {f"elasticity_{stage}": value for stage, value in self.control.items()}
            | {
                "limiting_codons": limiting,
                "limits_from": self.limits.method,
                "elasticities": dict(self.limits.elasticities or {}),
            }
            | {key: value for key, value in optional.items() if value is not None}
            | {"notes": [*self.gene.notes, *state.notes]}
        )

    def _repr_latex_(self) -> str:
        return self.state._repr_latex_()

    def __repr__(self) -> str:
        flux = with_error(self.flux, self.state.flux_stderr)
        return f"GeneResult({self.gene.name}: flux {flux} /s, {self.ribosomes:.3g} ribosomes, limited by "
        f"{self.limited_by})"


def gene_method(method: Method) -> Method:
    """Return the method, with the precision for genes where a simulation was given neither precision nor time."""
    method = checked_method(method)
    unset = isinstance(method, Simulation) and method.precision is None and method.time is None
    return replace(method, precision=GENE_PRECISION) if unset and isinstance(method, Simulation) else method


def _changes(result: GeneResult, trna: TrnaSupply, count: int, method: Method, stream: int) -> list[dict[str, Any]]:
    gene, model, factors = result.gene, result.state.model, trna.factors
    amino_acid, name = code_table(gene.genetic_code).forward_table, model.scheme.codon_rate
    best = {
        amino_acid[codon]: codon for codon in sorted(amino_acid.keys() & factors.keys(), key=lambda c: (factors[c], c))
    }
    changes = []
    for site, (codon, slope) in enumerate(zip(gene.codons, result.codon_elasticities, strict=True), 1):
        if (
            site not in gene.neutral
            and codon in amino_acid
            and factors[better := best[amino_acid[codon]]] > factors[codon]
        ):
            # The flux is nearly linear in the time at a codon, and not in its rate.
            changes.append(
                {
                    "position": site,
                    "from": codon,
                    "to": better,
                    "predicted": float(slope) * (1 - factors[codon] / factors[better]),
                }
            )
    changes = sorted(changes, key=lambda change: -change["predicted"])[:count]
    for change in changes:
        rates = result.lattice.site_rates[name].copy()
        rates[change["position"] - 1] = model.rates[name] * factors[change["to"]]
        again = solve(model, replace(result.lattice, site_rates={name: rates}), method, stream=stream)
        change["confirmed"] = again.flux / result.flux - 1
        if again.flux_stderr is not None:
            change["confirmed_stderr"] = math.hypot(again.flux_stderr, result.state.flux_stderr or 0) / result.flux
    return sorted(changes, key=lambda change: -change["confirmed"])


def _simulated(
    model: Model, lattice: Open, options: Simulation, stream: int, own_limits: bool
) -> tuple[SteadyState, SteadyState]:
    """Return the simulated state, and the one whose elasticities give the limits."""
    pathwise = engine_name(model, options.engine) == "passage"
    if not (own_limits and pathwise):
        with suppress(*[ConvergenceError] * pathwise):
            limits = solve(model, lattice, elasticities=True, site_elasticities=True)
            state = solve(model, lattice, options, stream=stream)
            notes = ("this engine has no pathwise derivatives, so elasticities are the mean field's",) * own_limits
            return replace(state, notes=state.notes + notes), limits
    state = solve(model, lattice, options, elasticities=True, site_elasticities=True, stream=stream)
    return state, state


def solve_gene(
    model: Model,
    gene: Gene | str,
    *,
    initiation: float,
    termination: float | None = None,
    trna: TrnaSupply | None = None,
    method: Method = "mean-field",
    elasticities: bool = False,
    synonymous: int = 0,
) -> GeneResult:
    """Solve one gene: a `Gene`, or anything with one gene that `read_genes` takes. `trna` defaults to E. coli's.

    A simulation takes its limits from the mean field, which is far cheaper, unless `elasticities` asks for its own.
    Its precision is 1% by default, and its random numbers depend on the seed and the sequence alone.
    `synonymous` is how many changes of one codon to rank and confirm.
    """
    if not isinstance(gene, Gene):
        records = list(read_genes(gene))
        if len(records) != 1 or not isinstance(records[0], Gene):
            raise InputError(
                getattr(records[0], "reason", "")
                if len(records) == 1
                else f"there are {len(records)} genes; use solve_genes"
            )
        gene = records[0]
    trna, method = trna or ecoli_trna(), gene_method(method)
    lattice = Open(
        len(gene.sequence) // 3,
        checked_rate("initiation", initiation, zero=False),
        termination,
        trna.site_rates(model, gene),
    )
    stream = int.from_bytes(hashlib.sha256(gene.sequence.encode()).digest()[:8], "big")
    if not isinstance(method, Simulation):
        state = limits = solve(model, lattice, method, elasticities=True, site_elasticities=True)
    else:
        state, limits = _simulated(model, lattice, method, stream, elasticities)
    result = GeneResult(gene, lattice, state, limits)
    if checked_count("synonymous", synonymous, 0, 1000):
        return replace(result, synonymous=_changes(result, trna, synonymous, method, stream))
    return result
