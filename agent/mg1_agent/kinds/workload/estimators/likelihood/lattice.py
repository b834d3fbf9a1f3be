"""The outcome of one sampling interval when all lengths are multiples of one step.

Both functions take the *exponent* of the arriving work: the coefficients q_j of the logarithm of its
generating function. For j > 0, q_j is the expected number of jobs of j steps; q_0 is minus the number
of all jobs that are not of length 0, those too long for the lattice included. Column 0 of `exponent`
is q, and each further column is its derivative with respect to one parameter.

Both return the CDF at the lattice points `at`, indexed [start, point, value or derivative]. A lattice
point stands for the lengths within half a step of it, so the CDF there counts half of its mass.

Theory of operation. The work that arrives in a share τ of the interval has the generating function
exp(τ·Σ q_j z^j), so its derivative with respect to q_j is τ times the same law, moved j steps up. Every
derivative below is that fact and the product rule. docs/methods/likelihood.md has the derivation.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import lapack

from mg1_agent.arrays import Floats, Ints

WRAP_AROUND = 1e-10
"""The weight, after damping, of the mass that wraps around the FFT."""


def free_cdf(exponent: Floats, at: Ints, drained: Floats) -> Floats:
    """The CDF of the arriving work less each of `drained` (at most half a step)."""
    pmf = _to_lattice(np.exp(_to_circle(exponent[:, 0])), len(exponent))
    cdf = np.cumsum(pmf) - np.outer(0.5 - drained, pmf)
    return _with_derivatives(cdf[:, at], _moved(cdf, at, len(exponent)) @ exponent[:, 1:])


def reflected_cdf(exponent: Floats, at: Ints, starts: Floats) -> Floats:
    """The CDF of the next workload, for each row of `starts`: a pmf on 0 … n, where n steps drain.

    The interval is n rounds of: half a round's arrivals, one step drained unless the queue is idle,
    the other half. The result is the law without the floor at zero, less a term for each round in
    which the queue may have been idle (Beneš's formula).
    """
    rounds, size = starts.shape[1] - 1, len(exponent)
    arrived = _arrivals_by_half_round(exponent[:, 0], rounds)
    idle, idle_slopes = _idle_chances(arrived, starts, exponent[: rounds + 1, 1:])

    # Index m + rounds of these two stands for the workload m, so that they can hold negative ones.
    whole = np.cumsum(arrived[-1]) - arrived[-1] / 2
    unfloored = starts @ _moved(whole, np.arange(size), rounds + 1).T
    after_idle = _skewed(arrived[-2::-2])
    after_idle[:, 1:] = (after_idle[:, 1:] + after_idle[:, :-1]) / 2
    after_idle[:, 0] /= 2

    at = at + rounds
    time_left = (rounds - 0.5 - np.arange(rounds)) / rounds
    by_arrivals = _moved(unfloored - (idle * time_left) @ after_idle, at, size) @ exponent[:, 1:]
    by_idling = after_idle[:, at].T @ idle_slopes
    return _with_derivatives(unfloored[:, at] - idle @ after_idle[:, at], by_arrivals - by_idling)


def _arrivals_by_half_round(exponent: Floats, rounds: int) -> Floats:
    """Row k is the pmf of the work that arrives in k half rounds."""
    half = np.exp(_to_circle(exponent) / (2 * rounds))
    powers = np.empty((2 * rounds + 1, len(half)), complex)
    powers[0], powers[1:] = 1, half
    return _to_lattice(np.cumprod(powers, axis=0, out=powers), len(exponent))


def _idle_chances(arrived: Floats, starts: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The chance that the queue is idle in each round, [start, round], and its derivatives.

    Without the floor, the workload would be zero in round t with the chance `direct`. Each earlier
    idle round adds `returns`, which depends only on how long ago it was: a triangular system.
    """
    rounds = starts.shape[1] - 1
    t = np.arange(rounds)
    lag = t[:, None] - np.arange(rounds + 2)
    mid_round = np.where(lag >= 0, arrived[2 * t[:, None] + 1, lag], 0)[:, :-1]  # [t, j]: t − j arrived
    full_round = np.where(lag >= 0, arrived[2 * t[:, None], lag], 0)

    direct = mid_round @ _moved(starts, np.arange(rounds + 1), rounds + 1)
    returns = np.diff(full_round, axis=1)
    returns[0] = 0
    renewal, _ = lapack.dtrtri(np.eye(rounds) - _moved(returns[:, 0], t, rounds), lower=1)
    idle = direct[..., 0] @ renewal.T

    direct_slopes = ((t + 0.5) / rounds)[:, None] * direct @ slopes
    return_slopes = (t / rounds)[:, None] * returns @ slopes
    return idle, renewal @ (direct_slopes + _moved(idle, t, rounds) @ return_slopes)


def _moved(values: Floats, at: Ints, count: int) -> Floats:
    """[..., i, j] is `values[..., at[i] - j]` for j under `count`, and 0 before the first value."""
    length = values.shape[-1]
    backwards = np.zeros((*values.shape[:-1], length + count))
    backwards[..., :length] = values[..., ::-1]
    shape, strides = (*values.shape, count), (*backwards.strides, backwards.itemsize)
    return as_strided(backwards, shape, strides)[..., length - 1 - at, :]


def _skewed(rows: Floats) -> Floats:
    """Each row moved up by its own index."""
    count, length = rows.shape
    padded = np.zeros((count, length + count))
    padded[:, :length] = rows
    return padded.ravel()[:-count].reshape(count, length + count - 1)[:, :length]


def _with_derivatives(values: Floats, derivatives: Floats) -> Floats:
    return np.concatenate([values[..., None], derivatives], axis=-1)


@cache
def _damping(length: int) -> tuple[int, Floats]:
    size = fft.next_fast_len(2 * length, real=True)
    assert size is not None
    return size, WRAP_AROUND ** (np.arange(length) / size)


def _to_circle(coefficients: Floats) -> NDArray[np.complex128]:
    size, damping = _damping(len(coefficients))
    return np.fft.rfft(coefficients * damping, size)


def _to_lattice(values: NDArray[np.complex128], length: int) -> Floats:
    size, damping = _damping(length)
    return np.fft.irfft(values, size)[..., :length] / damping
