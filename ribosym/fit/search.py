"""Minimising the loss with Optimistix, from several starts, and along profiles."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import optimistix as optx

from ribosym import progress
from ribosym.errors import ConvergenceError
from ribosym.fit.likelihood import REACH, Likelihood, Local, Shape, Terms, loss
from ribosym.runtime import compiled

_RESTARTS = 25
_DECREMENT = 1e-6  # the squared distance to the optimum, in standard errors
_WIDEST_INTERVAL = np.log(100.0)


@partial(compiled, static=("shape",))
def _descend(shape: Shape, terms: Terms, origin: Any, basis: Any) -> Any:
    solver: Any = optx.BFGS(rtol=1e-12, atol=1e-5)
    found: Any = optx.minimise(
        lambda z, _: loss(shape, terms, origin + basis @ z), solver, 0 * origin, max_steps=40, throw=False
    )
    return origin + basis @ found.value


def minimise(likelihood: Likelihood, start: np.ndarray, held: int | None = None) -> tuple[Local, bool]:
    """Descend from `start`, with parameter `held` kept as it is; also return whether the gradient vanished.

    BFGS runs in coordinates whitened by the Fisher information, so rates of any scale or correlation look alike.
    """
    here = likelihood.local(start)
    for _ in range(_RESTARTS):
        if not (np.isfinite(here.loss) and np.isfinite(here.root).all()):
            break
        offset = here.point - likelihood.terms.centre
        pinned = (np.abs(offset) > REACH - 1e-9) & (here.gradient * offset < 0)
        moving = (np.arange(len(start)) != held) & ~pinned
        basis = np.zeros((len(start), len(start)))
        if moving.any():
            _, sizes, directions = np.linalg.svd(here.root[:, moving], full_matrices=False)
            basis[np.ix_(moving, moving)] = directions.T / np.hypot(sizes, 1)
        decrement = ((here.gradient @ basis) ** 2).sum()
        if decrement < _DECREMENT:
            return here, True
        # Far from the optimum, shorten the first step to about one unit of ln rate.
        basis /= np.sqrt(max(1, np.abs(basis @ (here.gradient @ basis)).max()))
        there = likelihood.local(np.asarray(_descend(likelihood.shape, likelihood.terms, here.point, basis)))
        if not there.loss < here.loss:
            return here, bool(decrement < 1e-3)
        here = there
    return here, False


def optima(likelihood: Likelihood, starts: int, seed: int) -> list[Local]:
    """Return the minima, best first, reached from the scheme's rates, at random, and with pairs of rates swapped."""
    rng, centre = np.random.default_rng(seed), likelihood.terms.centre
    points = [centre, *(centre + rng.uniform(-3, 3, (starts - 1, len(centre))))]
    results: list[tuple[Local, bool]] = []

    def run(points: list[np.ndarray], task: str) -> Local:
        for index, point in enumerate(points):
            progress.report(task, index, len(points))
            results.append(minimise(likelihood, point))
        return min((found for found, _ in results), key=lambda found: np.nan_to_num(found.loss, nan=np.inf))

    best, swapped = run(points, "fitting"), []
    for pair in combinations(range(len(centre)), 2):
        swapped.append(best.point.copy())
        swapped[-1][list(pair)] = best.point[list(pair[::-1])]
    run(swapped, "trying other orders of the rates")
    return _converged(results)


def refitted(likelihood: Likelihood, earlier: list[Local]) -> list[Local]:
    """Return the minima near earlier ones, after the likelihood has changed."""
    return _converged([minimise(likelihood, found.point) for found in earlier])


def _converged(results: list[tuple[Local, bool]]) -> list[Local]:
    least = min((found.loss for found, done in results if done), default=0.0)
    # Among equally good minima the earliest stays first, which is the one reached from the scheme's own rates.
    converged = sorted((found for found, done in results if done), key=lambda found: max(found.loss, least + 1e-5))
    if not converged or any(found.loss < converged[0].loss - 0.01 for found, _ in results):
        raise ConvergenceError("the fit did not converge. Free fewer rates, or set starting values nearer to the data")
    return converged


def profile_interval(
    likelihood: Likelihood, best: Local, index: int, covariance: np.ndarray, quantile: float
) -> tuple[float, float] | None:
    """Return the log rates where the profile likelihood has fallen by quantile²/2, or None if a side stays open."""
    ends = []
    for sign in (-1, 1):
        inside, outside = (0.0, 0.0), None
        distance, point = quantile * np.sqrt(covariance[index, index]), best.point
        for _ in range(20):
            if distance > _WIDEST_INTERVAL:
                return None
            start = point + np.clip(
                (best.point[index] + sign * distance - point[index]) * covariance[index] / covariance[index, index],
                -1,
                1,
            )
            start[index] = best.point[index] + sign * distance
            found = minimise(likelihood, start, index)[0]
            depth = np.sqrt(2 * max(np.nan_to_num(found.loss - best.loss, nan=1e6), 0))
            if abs(depth - quantile) < 0.005:
                break
            if depth < quantile:
                inside, point = (distance, depth), found.point
            else:
                outside = distance, depth
            if outside is None:
                distance *= min(quantile / max(depth, 1e-9), 3)
            else:
                share = np.clip((quantile - inside[1]) / (outside[1] - inside[1]), 0.1, 0.995)
                distance = inside[0] + share * (outside[0] - inside[0])
        if outside is None and abs(depth - quantile) > 0.05:
            return None
        ends.append(best.point[index] + sign * distance)
    return ends[0], ends[1]
