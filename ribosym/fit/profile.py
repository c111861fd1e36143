"""Fitting ribosome-profiling counts: codon times from many genes, or a time for each site from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np

from ribosym.errors import InputError
from ribosym.fit import codon_model
from ribosym.fit.codon_fit import CodonFit
from ribosym.fit.codon_model import CODONS, Track
from ribosym.fit.counts import GeneCounts
from ribosym.fit.simulated import codon_bias
from ribosym.meanfield import ring
from ribosym.meanfield.equations import Equations
from ribosym.model import tex
from ribosym.model.checks import MAX_LENGTH, checked_count, checked_number
from ribosym.model.lattice import Open
from ribosym.model.result import plain, with_error
from ribosym.model.scheme import Model
from ribosym.stochastic.dwell import effort
from ribosym.symbolic.bridge import closures

TRIM = 20
_LEAST_SITES = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfileFit:
    """`codon_times` is a free ribosome's mean time at each codon type, relative to the mean over types.

    Each entry of `genes` has `relative_initiation`, the initiations during one such mean time, or None where the counts
    leave it open, with its 95% range. One gene gives `site_times` too, relative to their mean, with None where unknown.
    Absolute values (`mean_codon_time` in seconds, `initiation` and `site_rates` in 1/s) need a measured speed.
    """

    codon_times: Mapping[str, float]
    codon_times_stderr: Mapping[str, float]
    genes: Sequence[Mapping[str, Any]]
    goodness: Mapping[str, float]
    mean_codon_time: float | None = None
    site_times: Sequence[float | None] | None = None
    site_times_stderr: Sequence[float | None] | None = None
    site_rates: Sequence[float | None] | None = None
    status: str = "converged"
    notes: tuple[str, ...] = ()
    curves: Mapping[str, np.ndarray]

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        return plain(
            {entry.name: value for entry in fields(self)[:-1] if (value := getattr(self, entry.name)) is not None}
        )

    def _cells(self, sign: str) -> list[list[tuple[str, str]]]:
        pairs = [
            (codon, with_error(time, self.codon_times_stderr[codon], sign)) for codon, time in self.codon_times.items()
        ]
        return [pairs[start : start + 4] for start in range(0, len(pairs), 4)]

    def latex(self, *, document: bool = False) -> str:
        """Return the codon times as a LaTeX table, or as a whole `document`."""
        rows = [[cell for codon, time in row for cell in (codon, f"${time}$")] for row in self._cells(r"\pm")]
        table = tex.tabular("ll" * 4, ["Codon", "Time"] * 4, rows)
        return tex.document(table) if document else table

    def __repr__(self) -> str:
        rows = ("".join(f"{codon} {time:<20}" for codon, time in row).rstrip() for row in self._cells("±"))
        return "\n".join(
            [
                "Relative time at each codon:",
                *rows,
                ", ".join(f"{key} {value:.6g}" for key, value in self.goodness.items()),
            ]
        )


def _masked(item: GeneCounts, trim: int, offset: int) -> np.ndarray:
    site = np.arange(len(item.counts))
    inside = (site >= max(trim, offset)) & (site < len(site) - max(trim, -offset))
    return np.where(inside, np.roll(item.counts, offset), np.nan)


def _many_genes(
    model: Model,
    items: list[GeneCounts],
    tracks: list[Track],
    release_time: float,
    speed: float | None,
    clock: float | None,
) -> dict[str, Any]:
    fit = CodonFit(Equations(model.scheme.cycle, model.ell), codon_model.cycles_of(model, release_time), tracks)
    fit.run()
    counts, means = fit.counts_and_means()
    residuals = (counts - means) / np.sqrt(means + means**2 / fit.size)
    inflation = max(1.0, float((residuals**2).mean()))
    kinds = np.concatenate([track.kinds[track.used] for track in tracks])
    seen = np.unique(kinds[counts > 0])
    times, slopes = (
        np.asarray(part)[seen] for part in codon_model.free_times(fit.equations, fit.cycles, fit.log_factors)
    )
    unit = times.mean()
    jacobian = (np.eye(len(seen)) - times[:, None] / times.sum()) * slopes / unit
    errors = np.sqrt(inflation * np.diag(jacobian @ fit.covariance[np.ix_(seen, seen)] @ jacobian.T))
    # The true unit of time makes the codons per second of transit, blocking included, equal the measured speed.
    transit = sum(
        track.length * np.exp(found[1] - found[2]) for track, found in zip(tracks, fit.predictions, strict=True)
    )
    seconds = float(unit * sum(track.length for track in tracks) / transit / speed) if speed else clock
    genes, correlations = [], []
    for index, (item, track) in enumerate(zip(items, tracks, strict=True)):
        ends = [None if end is None else float(np.exp(end) * unit) for end in fit.initiation_range(index, inflation)]
        value = None if None in ends else float(np.exp(fit.log_initiations[index]) * unit)
        genes.append(
            {
                "id": item.gene.id,
                "name": item.gene.name,
                "relative_initiation": value,
                "relative_initiation_range": ends,
            }
        )
        genes[-1]["initiation"] = value / seconds if value and seconds else None
        if track.counts[track.used].std() and (fitted := np.exp(fit.predictions[index][0][track.used])).std():
            correlations.append(np.corrcoef(track.counts[track.used], fitted)[0, 1])
    notes = []
    if (bias := codon_bias(model, fit)) > (typical := np.median(errors * unit / times)):
        notes.append(
            "Warning: simulation at the fitted rates shows that the mean field distorts codon times by about "
            f"{bias:.1%}, "
            f"more than their typical error of {typical:.1%}."
        )
    if left_open := sum(gene["relative_initiation"] is None for gene in genes):
        notes.append(
            f"The counts leave initiation open for {left_open} of {len(genes)} genes; a measured density fixes it."
        )
    if any(item.density is None for item in items) and left_open < len(genes):
        notes.append(
            "Without a measured density, initiation is read from the profile's shape alone, which other effects "
            "can mimic."
        )
    goodness = {
        "genes": len(genes),
        "sites": len(counts),
        "dispersion": 1 / fit.size,
        "pearson_chi_squared_per_site": float((residuals**2).mean()),
    }
    names = [CODONS[kind] for kind in seen]
    return {
        "codon_times": dict(zip(names, (times / unit).tolist(), strict=True)),
        "codon_times_stderr": dict(zip(names, errors.tolist(), strict=True)),
        "genes": genes,
        "goodness": goodness | ({"median_pearson_r": float(np.median(correlations))} if correlations else {}),
        "mean_codon_time": seconds,
        "notes": notes,
        "curves": {"expected": means, "residual": residuals},
    }


def _one_gene(
    model: Model, item: GeneCounts, counts: np.ndarray, speed: float | None, clock: float | None
) -> dict[str, Any]:
    """Invert the open equations: a site's time is its density over the flux, less the predicted time blocked."""
    ell, known = model.ell, np.isfinite(counts)
    shape = np.where(known, counts / np.nanmean(counts), 1.0)
    profile = np.pad(shape * (item.density or 0.0), (0, ell))
    holes = 1 - np.convolve(profile, np.ones(ell), "valid")
    if (holes <= 0).mean() > 0.1:
        raise InputError(
            f"at the density {item.density}, these counts would put more than one ribosome on "
            f"{(holes <= 0).mean():.0%} of the codons"
        )
    with jax.enable_x64(True):
        odds = closures().blocked_odds(np.where(holes[1:] > 0, holes[1:], np.nan), profile[ell:])
        stays, free_time = (
            1 / np.asarray(ring.speed(model.scheme.cycle, list(model.rates.values()), q)) for q in (1 / (1 + odds), 1.0)
        )
    mean_stay = np.nanmean(stays[known])
    times = (shape * mean_stay - (stays - free_time)) / free_time
    times = np.where(known & (times > 0), times, np.nan)
    errors = np.where(np.isfinite(times), np.sqrt(shape / np.nanmean(counts)) * mean_stay / free_time, np.nan)
    seconds = float(free_time / mean_stay / speed) if speed else clock
    codons = np.array(item.gene.codons)
    codons[np.array(item.gene.neutral) - 1] = ""
    # A site with no reads has no time of its own, but it does count towards its codon's mean.
    pooled = np.where(known, (shape * mean_stay - (stays - free_time)) / free_time, np.nan)
    by_codon = {
        codon: sites for codon in CODONS if (sites := pooled[(codons == codon) & np.isfinite(pooled)]).sum() > 0
    }
    if not by_codon:
        raise InputError(f"{item.gene.name} has no reads on codons that a tRNA reads")
    unit = np.mean([sites.mean() for sites in by_codon.values()])
    spread = (
        max(np.nanmean(errors**2), np.mean([sites.var(ddof=1) for sites in by_codon.values() if len(sites) > 1] or [0]))
        ** 0.5
    )
    entry = (
        float(item.density * free_time / mean_stay / holes[0])
        if item.density and known[:ell].all() and holes[0] > 0
        else None
    )
    notes = ["Errors of single sites are those of counting alone: one profile cannot show its own overdispersion."]
    if item.density is None:
        notes.append("No density was given, so traffic is taken to be light and initiation is left open.")

    def listed(values: np.ndarray) -> list[float | None]:
        return [value if np.isfinite(value) else None for value in values.tolist()]

    gene = {"id": item.gene.id, "name": item.gene.name, "relative_initiation": entry and entry * float(unit)}
    return {
        "codon_times": {codon: float(sites.mean() / unit) for codon, sites in by_codon.items()},
        "codon_times_stderr": {codon: float(spread / np.sqrt(len(sites)) / unit) for codon, sites in by_codon.items()},
        "genes": [
            gene
            | {"relative_initiation_range": [None, None], "initiation": entry / seconds if entry and seconds else None}
        ],
        "goodness": {"genes": 1, "sites": int(np.isfinite(times).sum())},
        "mean_codon_time": seconds and seconds * float(unit),
        "site_times": listed(times),
        "site_times_stderr": listed(errors),
        "site_rates": listed(1 / (times * seconds)) if seconds else None,
        "notes": notes,
        "curves": {"site_time": times, "site_time_stderr": errors},
    }


def fit_profile(
    model: Model,
    counts: Sequence[GeneCounts],
    *,
    trim: int | None = None,
    offset: int = 0,
    speed: float | None = None,
    scheme_clock: bool = False,
    termination: float | None = None,
) -> ProfileFit:
    """Fit counts by the open mean field: a time for each codon type from many genes, or for each site from one.

    `trim` codons are left out at each end (20 for many genes, 0 for one). A count at codon n belongs to a ribosome that
    reads codon n + `offset`. `speed` is the measured mean elongation speed in codons per second. Failing that,
    `scheme_clock` takes the mean codon time from the model, as is right if its rates were fitted to other data.
    """
    trim = checked_count("trim", (TRIM if len(counts) > 1 else 0) if trim is None else trim, 0, MAX_LENGTH)
    offset, release_time = checked_count("offset", offset, -100, 100), Open(1, 1.0, termination).release_time
    if speed is not None:
        checked_number("speed", speed, zero=False)
    clock = float(effort(model.scheme.cycle, np.array([list(model.rates.values())]))[0][0]) if scheme_clock else None
    items, tracks = [], []
    for item in counts:
        if (
            item.density is not None
            and checked_number(f"the density of {item.gene.name}", item.density, zero=False) * model.ell >= 1
        ):
            raise InputError(
                f"the density of {item.gene.name} must be below 1/ell = {1 / model.ell:.4g} ribosomes per codon"
            )
        track = codon_model.track_of(item.gene, _masked(item, trim, offset), item.density)
        if track.used.sum() >= _LEAST_SITES and track.counts.any():
            items.append(item)
            tracks.append(track)
    if not items:
        raise InputError(f"no gene has reads on at least {_LEAST_SITES} codons after trimming {trim} at each end")
    if len(counts) == 1:
        found = _one_gene(model, items[0], _masked(items[0], trim, offset), speed, clock)
    else:
        found = _many_genes(model, items, tracks, release_time, speed, clock)
    notes = found.pop("notes")
    if len(items) < len(counts):
        notes.append(
            f"{len(counts) - len(items)} genes had no reads, or fewer than {_LEAST_SITES} codons, after trimming, and "
            "were left out."
        )
    if speed is None and clock is None:
        notes.append("Counts carry no clock: times and initiation are relative. A measured speed makes them absolute.")
    return ProfileFit(notes=tuple(notes), **found)
