"""Least squares for times over (event, path): a constant per path, and the same few unknowns for each event."""

from dataclasses import dataclass

import numpy as np

MIN_STATIONS = 4

_OUTLIER = 5.0  # robust standard deviations


def locatable(used: np.ndarray, design: np.ndarray, station: np.ndarray) -> np.ndarray:
    """Without paths that only one event has, and events whose paths do not fix every unknown."""
    design, at_station = (
        design / (np.abs(design).max(axis=0, initial=0) + 1e-300),
        np.eye(station.max(initial=0) + 1)[station],
    )
    while True:
        kept = used & (used.sum(axis=0) > 1)
        eigenvalues = np.linalg.eigvalsh(np.einsum("ep,pi,pj->eij", kept, design, design, optimize=True))
        enough = (np.count_nonzero(kept @ at_station, axis=1) >= MIN_STATIONS) & (
            eigenvalues[:, 0] > 1e-9 * eigenvalues[:, -1]
        )
        if (kept & enough[:, None] == used).all():
            return used
        used = kept & enough[:, None]


@dataclass(frozen=True)
class Fit:
    """Each event's unknowns are eliminated, which leaves a small system for the paths' constants."""

    events: np.ndarray
    values: np.ndarray
    own: np.ndarray  # their covariance if the constants were known
    solver: np.ndarray  # (event, unknown, path)
    constants: np.ndarray  # the covariance of those
    free: np.ndarray  # their combinations that the times do not fix
    residual: np.ndarray
    outliers: np.ndarray
    excess: float  # the variance of each time beyond its stated one

    @classmethod
    def of(cls, design: np.ndarray, times: np.ndarray, variances: np.ndarray, used: np.ndarray) -> "Fit":
        events = np.flatnonzero(used.any(axis=1))
        known, time, variance = used[events], np.where(used, times, 0)[events], variances[events]
        stated = variance.any()
        excess = 0.0 if stated else 1.0
        for _ in range(30):
            weight = np.divide(1, variance + excess, out=np.zeros(known.shape), where=known)
            weighted = weight[:, None] * design.T
            own = np.linalg.inv(weighted @ design)
            solver = own @ weighted
            levels, vectors = np.linalg.eigh(
                np.diag(weight.sum(axis=0)) - np.tensordot(weighted, solver, ((0, 1), (0, 1)))
            )
            fixed = levels > 1e-10 * weight.sum(axis=0).max()
            constants = vectors[:, fixed] / levels[fixed] @ vectors[:, fixed].T
            rest = time - constants @ (weight * (time - np.einsum("eip,ep->ei", solver, time) @ design.T)).sum(axis=0)
            values = np.einsum("eip,ep->ei", solver, rest)
            residual = rest - values @ design.T
            misfit, freedom = np.sum(weight * residual**2), known.sum() - values.size - fixed.sum()
            if freedom < 1 or abs(misfit / freedom - 1) < 1e-3 or (misfit < freedom and excess <= 1e-24):
                break
            excess = max(
                1e-24, excess + misfit / freedom * (misfit - freedom) / (np.sum((weight * residual) ** 2) + 1e-300)
            )
        size = np.abs(residual) * np.sqrt(weight)
        far = (size > _OUTLIER * 1.48 * np.median(size[known])) & (residual**2 > _OUTLIER**2 * variance + 1e-18)
        # An outlier drags its event's and its path's other times along, so only the worst goes each time.
        far &= (size == size.max(axis=0)) & (size == size.max(axis=1, keepdims=True)) & (freedom > 4)
        everything, outliers = np.full(used.shape, np.nan), np.zeros_like(used)
        everything[events], outliers[events] = np.where(known, residual, np.nan), far
        unknown = np.nan if freedom < 1 and not stated else 1.0
        return cls(events, values, own * unknown, solver, constants, vectors[:, ~fixed], everything, outliers, excess)

    def against_first(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's unknowns and their covariance. The first event's is the part that all share."""
        values = np.full((len(self.residual), self.values.shape[1]), np.nan)
        covariance = np.full((*values.shape, values.shape[1]), np.nan)
        difference = self.solver - self.solver[0]
        tied = np.abs(difference @ self.free).max(axis=(1, 2), initial=0) < 1e-5 * np.abs(self.solver).max(axis=(1, 2))
        total = self.own + self.own[0] + difference @ self.constants @ difference.transpose(0, 2, 1)
        total[0] = self.own[0]
        values[self.events[tied]], covariance[self.events[tied]] = (self.values - self.values[0])[tied], total[tied]
        return values, covariance
