"""What the log density is expected to look like, with every weight learned from the data.

The log density at the knots is a sum of features with independent normal weights:

- a level, and a power-law tail;
- three *shapes*, log x, x and (log x)², which between them give the gamma and lognormal families;
- a *bend* at each knot, on an axis that is linear under the median and logarithmic above it, so that
  the straight line is a density that is flat at zero;
- a *deep bend* at each knot, on the logarithmic axis, for laws with structure far under the median.

The variance of each group is the one that maximises the marginal likelihood (MacKay's update), so a
feature that the data do not ask for fades away. Each knot also has a local scale with a Student-t
prior, which lets the density turn sharply at an edge and stay smooth elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from mg1_agent.arrays import Bools, Floats

WIDE = 100.0
"""The variance of the level, of the tail's power and of an atom."""
NEARLY_FLAT = 0.06
"""The variance of the power under `flat_below`."""
CLASS_VARIANCE = 9.0
"""The prior variance of the logarithm of a class's arrival rate."""
DEGREES_OF_FREEDOM = 1.0
"""The local scales have a Cauchy tail, which lets one knot bend a thousand times more than the rest."""
ENTRY = 3.0
"""The squared z-score that a shape or the deep bends need. They reach far below the smallest job seen, so
one that is let in by chance can fill that range with jobs."""
LEAST_SHAPES, LEAST_BEND, LEAST_DEEP = np.array([1e-4, 1e-10, 3e-6]), 0.01, 1e-4
"""Variances fade no further, so that a later window can bring their features back."""


@dataclass(frozen=True)
class Variances:
    """Of the features' weights."""

    shapes: Floats
    bend: float
    deep: float
    local: Floats
    """A factor on both bends at each inner knot."""
    faint_bend: float = 0.05
    """The variance of bends that the data would only just notice."""

    @classmethod
    def initial(cls, knots: int) -> "Variances":
        return cls(np.array([1, 0.1, 0.1]), 1.0, 0.05, np.ones(knots - 2))

    def by_feature(self) -> Floats:
        return np.concatenate(
            [[WIDE, WIDE, NEARLY_FLAT], self.shapes, self.bend * self.local, self.deep * self.local]
        )

    def cautious(self) -> "Variances":
        """For intervals: a feature that the data do not ask for may still be there, and be faint."""
        shapes, bend = self.shapes + np.array([0.01, 0, 3e-4]), 6 * self.bend + self.faint_bend
        return Variances(shapes, bend, 6 * self.deep + 0.002, self.local)


class Prior:
    """A normal law on the parameters: the log density at knots of these `sizes`, then class offsets.

    The knots that are `atoms` are free of their neighbours. Under the size `flat_below`,
    the density stays near its value there.
    """

    def __init__(self, sizes: Floats, atoms: Bools, median: float, classes: int, flat_below: float) -> None:
        relative = np.maximum(sizes, flat_below) / median
        log, knee = np.log(relative), np.log((relative + 1) / 2)
        smooth = np.column_stack(
            [np.ones(len(sizes)), knee, np.log(sizes / median) - log, log, relative - 1, log**2 / 2]
        )
        features = np.hstack([smooth, _hinges(knee), _hinges(log)])
        self._features = np.vstack([features, np.zeros((classes, features.shape[1]))])
        self._own = np.r_[np.where(atoms, WIDE, 1e-6), np.full(classes, CLASS_VARIANCE)]
        self.mean: Floats = np.r_[np.full(len(sizes), -np.log(median)), np.zeros(classes)]

    def root(self, variances: Variances) -> Floats:
        """The lower Cholesky factor of the covariance."""
        scaled = self._features * np.sqrt(variances.by_feature())
        covariance = scaled @ scaled.T
        covariance += np.diag(np.diag(covariance) * 1e-12 + self._own)
        return np.linalg.cholesky(covariance)

    def learn(self, variances: Variances, information: Floats, pull: Floats) -> Variances:
        """One update, for the log likelihood `pull·d − d·information·d / 2` of d = parameters − mean."""
        root = self.root(variances)
        shrink = inverse_of_lower(np.linalg.cholesky(np.eye(len(root)) + root.T @ information @ root))
        features = inverse_of_lower(root) @ self._features * np.sqrt(variances.by_feature())
        shrunk = shrink @ features
        # For each feature: its squared weight over its variance, and how far the data determine it.
        used = (shrunk.T @ (shrink @ (root.T @ pull))) ** 2
        determined = np.maximum((features**2).sum(axis=0) - (shrunk**2).sum(axis=0), 1e-300)

        shapes = np.clip(variances.shapes * _factor(used[3:6], determined[3:6], ENTRY), LEAST_SHAPES, 1e3)
        used, determined = used[6:].reshape(2, -1), determined[6:].reshape(2, -1)
        bend, deep = _factor(used.sum(axis=1), determined.sum(axis=1), np.array([1, ENTRY]))
        wanted, support = _pooled(variances.local * used.sum(axis=0)), _pooled(determined.sum(axis=0))
        return Variances(
            shapes=shapes,
            bend=min(max(bend * variances.bend, LEAST_BEND), 1e4),
            deep=min(max(deep * variances.deep, LEAST_DEEP), 1e3),
            local=np.minimum((wanted + DEGREES_OF_FREEDOM) / (support + DEGREES_OF_FREEDOM), 1e7),
            faint_bend=min(max(variances.bend / determined[0].sum(), 0.05), 5),
        )


def _factor(used: Floats, determined: Floats, entry: Floats | float) -> Floats:
    """MacKay's factor on a variance, which fades unless its squared z-score is above `entry`."""
    return np.clip(used / determined / (1 + (entry - 1) * np.maximum(1 - determined, 0)), 0.1, 10)


def inverse_of_lower(matrix: ArrayLike) -> Floats:
    """Of a lower triangular matrix."""
    return np.asarray(lapack.dtrtri(matrix, lower=1)[0])


def _hinges(axis: Floats) -> Floats:
    """[knot, inner knot]: a change of slope there, which moves the side away from the median."""
    at = axis[1:-1]
    return np.maximum((axis[:, None] - at) * np.where(at > 0, 1, -1), 0) * np.sqrt((axis[2:] - axis[:-2]) / 2)


def _pooled(values: Floats) -> Floats:
    return np.convolve(values, [0.5, 1, 0.5], "same")
