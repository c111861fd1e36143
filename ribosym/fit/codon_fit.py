"""Codon times and initiation rates from the counts of many genes, by damped Fisher scoring.

The information matrix is an arrow: genes meet only in the codon times. Eliminating each gene's initiation rate keeps a
step linear in the number of genes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from ribosym import progress
from ribosym.errors import ConvergenceError
from ribosym.fit import codon_model
from ribosym.fit.codon_model import CODONS, Cycles, Track, gene_loss
from ribosym.meanfield.equations import Equations
from ribosym.runtime import in_threads

_GRID = np.log([0.01, 0.03, 0.1, 0.2, 0.3, 0.45, 0.65, 1, 1.5, 2.5, 5, 15, 100])  # initiations in the time of ℓ codons
_MAX_STEPS = 60
_SETTLED = 0.2  # the largest remaining move of a codon time, in its standard errors
# Weak priors on the log factors. One keeps rare codons finite; the other ties the clock, which counts lack, to the
# scheme's.
_PRIOR = np.eye(len(CODONS)) / 3.0**2 + 1 / (0.1 * len(CODONS)) ** 2


class CodonFit:
    """The state of the fit: `log_factors` by codon, `log_initiations` by gene, and the negative binomial's `size`."""

    def __init__(self, equations: Equations, cycles: Cycles, tracks: Sequence[Track]) -> None:
        self.equations, self.cycles, self.tracks = equations, cycles, tracks
        self.log_factors = np.zeros(len(CODONS))
        self.cycle_time = float(codon_model.free_times(equations, cycles, self.log_factors)[0][0])
        self.grid = _GRID - np.log(equations.ell * self.cycle_time)
        self.log_initiations = np.full(len(tracks), self.grid[0])
        self.size, self.covariance, self.passes = 5.0, np.eye(len(CODONS)), 0
        self.grid_losses = np.zeros((len(tracks), len(self.grid)))
        self.predictions = self.predict(self.log_factors, self.log_initiations)

    def _each_gene(
        self, function: Callable[..., Any], arguments: Callable[[int], tuple[Any, ...]], task: str
    ) -> list[Any]:
        def run(gene: int) -> Any:
            return jax.device_get(function(self.equations, self.cycles, self.tracks[gene], *arguments(gene)))

        self.passes += 1
        results = []
        for result in in_threads(run, range(len(self.tracks))):
            results.append(result)
            progress.report(f"pass {self.passes}, {task}", len(results), len(self.tracks))
        return results

    def predict(self, log_factors: np.ndarray, log_initiations: np.ndarray) -> list[Any]:
        """Return each gene's expected counts, density and flux, as logs."""
        return self._each_gene(codon_model.expected, lambda gene: (log_factors, log_initiations[gene]), "solving")

    def _losses(self, predictions: list[Any]) -> np.ndarray:
        return np.array(
            [gene_loss(track, found, self.size) for track, found in zip(self.tracks, predictions, strict=True)]
        )

    def loss(self, log_factors: np.ndarray, predictions: list[Any]) -> float:
        """Return minus the log of the likelihood times the priors."""
        return float(self._losses(predictions).sum() + log_factors @ _PRIOR @ log_factors / 2)

    def counts_and_means(self) -> tuple[np.ndarray, np.ndarray]:
        """Return all counts in use, and their expected values."""
        pairs = [
            (track.counts[track.used], np.exp(found[0][track.used]))
            for track, found in zip(self.tracks, self.predictions, strict=True)
        ]
        return np.concatenate([pair[0] for pair in pairs]), np.concatenate([pair[1] for pair in pairs])

    def fit_size(self) -> None:
        """Fit the overdispersion."""
        counts, means = self.counts_and_means()

        def loss(log_size: float) -> float:
            size = np.exp(log_size)
            return float(
                (
                    gammaln(size)
                    - gammaln(counts + size)
                    + counts * log_size
                    + (counts + size) * np.log1p(means / size)
                ).sum()
            )

        self.size = float(np.exp(minimize_scalar(loss, bounds=(-5, 12), method="bounded", options={"xatol": 1e-3}).x))

    def scan_initiations(self) -> int:
        """Move each gene to the best initiation rate of a grid, if that is better; return how many gained clearly.

        The profile jumps when a queue forms, so gradients alone cannot cross from one side to the other.
        """
        found = self._each_gene(
            codon_model.expected_on_grid, lambda _: (self.log_factors, self.grid), "scanning initiation"
        )
        self.grid_losses = np.array(
            [gene_loss(track, each, self.size) for track, each in zip(self.tracks, found, strict=True)]
        )
        gains = self._losses(self.predictions) - self.grid_losses.min(1)
        for gene in np.flatnonzero(gains > 0):
            best = self.grid_losses[gene].argmin()
            self.log_initiations[gene], self.predictions[gene] = (
                self.grid[best],
                tuple(part[best] for part in found[gene]),
            )
        return int((gains > 2).sum())

    def descend(self, *, with_initiation: bool, settled: float = _SETTLED) -> None:
        """Take scoring steps until the codon times have settled, or no shorter step lowers the loss."""
        for _ in range(_MAX_STEPS):
            scores = self._each_gene(
                codon_model.scoring,
                lambda g: (np.append(self.log_factors, self.log_initiations[g]), self.size),
                "gradients",
            )
            gradients, blocks = (np.array(part) for part in zip(*scores, strict=True))
            if not np.isfinite(blocks).all():
                break
            # The added 1 limits the step of an initiation rate that the counts barely feel.
            own, cross = (blocks[:, -1, -1] + 1) / (1.0 if with_initiation else 1e-30), blocks[:, :-1, -1]
            self.covariance = np.linalg.inv(blocks[:, :-1, :-1].sum(0) + _PRIOR - cross.T @ (cross / own[:, None]))
            step = -self.covariance @ (
                gradients[:, :-1].sum(0) + _PRIOR @ self.log_factors - cross.T @ (gradients[:, -1] / own)
            )
            gene_steps = np.clip(-(gradients[:, -1] + cross @ step) / own, -0.5, 0.5)
            moved = self._line_search(step / max(1, np.abs(step).max()), gene_steps)
            if (np.abs(moved) <= settled * np.sqrt(np.diag(self.covariance))).all():
                return
        raise ConvergenceError(
            "the codon times did not converge. Trim more of the genes' ends, or leave out genes with few reads"
        )

    def _line_search(self, step: np.ndarray, gene_steps: np.ndarray) -> np.ndarray:
        before = self.loss(self.log_factors, self.predictions)
        for share in (1.0, 0.5, 0.2, 0.05):
            factors = self.log_factors + share * step
            initiations = np.clip(self.log_initiations + share * gene_steps, self.grid[0], self.grid[-1])
            predictions = self.predict(factors, initiations)
            # A gene whose step took it over the jump may be better off where it was.
            for gene in np.flatnonzero(self._losses(predictions) > self._losses(self.predictions) + 2).tolist():
                stayed = jax.device_get(
                    codon_model.expected(
                        self.equations, self.cycles, self.tracks[gene], factors, self.log_initiations[gene]
                    )
                )
                if gene_loss(self.tracks[gene], stayed, self.size) < gene_loss(
                    self.tracks[gene], predictions[gene], self.size
                ):
                    initiations[gene], predictions[gene] = self.log_initiations[gene], stayed
            if self.loss(factors, predictions) < before:
                self.log_factors, self.log_initiations, self.predictions = factors, initiations, predictions
                return share * step
        return 0 * step

    def run(self) -> None:
        """Fit everything, starting from traffic so light that the counts are the codon times."""
        self.descend(with_initiation=False, settled=10)
        for attempt in range(5):
            self.fit_size()
            if self.scan_initiations() <= len(self.tracks) // 20 and attempt:
                break
            self.descend(with_initiation=True)

    def initiation_range(self, gene: int, inflation: float) -> tuple[float | None, float | None]:
        """Return the log grid rates that enclose all that the counts allow at 95%; None where an end is open."""
        best = min(self.grid_losses[gene].min(), float(gene_loss(self.tracks[gene], self.predictions[gene], self.size)))
        allowed = [*self.grid[self.grid_losses[gene] < best + 1.92 * inflation], self.log_initiations[gene]]
        below, above = self.grid[self.grid < min(allowed)], self.grid[self.grid > max(allowed)]
        return (float(below[-1]) if len(below) else None), (float(above[0]) if len(above) else None)
