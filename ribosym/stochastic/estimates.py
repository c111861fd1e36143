"""From the tallies of independent replicas to estimates with standard errors."""

from typing import NamedTuple

import jax
import numpy as np

from ribosym.stochastic.tally import Tally

_VISIBLE = 3.0  # standard errors


class Estimate(NamedTuple):
    """`gap` is the difference between replicas that began crowded and those that began free."""

    value: np.ndarray
    stderr: np.ndarray
    gap: np.ndarray
    gap_stderr: np.ndarray

    @property
    def remembers_start(self) -> np.ndarray:
        """Whether the two starts can still be told apart."""
        return np.abs(self.gap) > _VISIBLE * self.gap_stderr


def joined(tallies: list[Tally]) -> Tally:
    """Put groups of replicas side by side."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *tallies)


def added(first: Tally | None, second: Tally) -> Tally:
    """Put one stretch after another."""
    return second if first is None else jax.tree.map(np.add, first, second)


class Regression:
    """Means over replicas, corrected for the luck of their draws (control variates).

    Where the flux is set by initiation, this amounts to using the known mean of the initiation wait in place of its
    draws; where it is set by a queue, it does the same for whatever holds the queue up.
    """

    def __init__(self, controls: np.ndarray, crowded: np.ndarray) -> None:
        spread = controls.std(axis=1)
        directions = np.zeros((0, len(crowded)))
        if spread.any():
            standard = controls[spread > 0] / spread[spread > 0, None]
            _, sizes, directions = np.linalg.svd(standard, full_matrices=False)
            directions = directions[sizes > 1e-4 * sizes[0]]
        self._design = np.vstack([np.ones(len(crowded)), directions])
        self._with_start = np.vstack([crowded - crowded.mean(), self._design])

    @staticmethod
    def _first_coefficient(design: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        projection = np.linalg.pinv(design)
        centre = values.mean(-1, keepdims=True)
        coefficients = (values - centre) @ projection
        variance = ((values - centre - coefficients @ design) ** 2).sum(-1) / (design.shape[1] - len(design))
        return coefficients[..., 0], np.sqrt(variance * (projection[:, 0] ** 2).sum())

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return the corrected mean over the last axis."""
        return values.mean(-1) + self._first_coefficient(self._design, values)[0]

    def linearised(self, value: np.ndarray, deviations: np.ndarray) -> Estimate:
        """Return the estimate of a function of means, from each replica's first-order deviation."""
        stderr = self._first_coefficient(self._design, deviations)[1]
        return Estimate(value, stderr, *self._first_coefficient(self._with_start, deviations))

    def ratio(self, above: np.ndarray, below: np.ndarray) -> Estimate:
        """Return the ratio of two means."""
        scale = self.mean(below)
        value = self.mean(above) / scale
        return self.linearised(value, (above - value[..., None] * below) / scale)

    def ratio_slope(self, above: np.ndarray, below: np.ndarray, d_above: np.ndarray, d_below: np.ndarray) -> Estimate:
        """Return the derivative of the ratio of two means, given the derivatives of both."""
        a, b, da, db = (self.mean(values)[..., None] for values in (above, below, d_above, d_below))
        deviations = d_above / b - (above * db + a * d_below + da * below) / b**2 + 2 * a * db * below / b**3
        return self.linearised((da / b - a * db / b**2)[..., 0], deviations)
