"""The size of each noise, from what the fit leaves of it (variance components; Förstner, 1979).

A fit swallows part of every error, and nearly all of the odometry's. So errors of the present sizes
are drawn and put through the same fit. Each noise is then changed by Fisher scoring, until the real
residuals are as large as those. That is the restricted maximum likelihood.
"""

from __future__ import annotations

import numpy as np

from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.smoother.solver import Linear, Term

DRAWS = 6
CLIP, GROSS = 3.0, 8.0  # σ
PRIOR = 1.0  # the standard deviation of a stated noise's logarithm
STRIDE = 2.0  # the most that a noise changes in one round
STEADY = 0.05  # of a noise; less is of no account, however well it is known
LOWEST, HIGHEST = 0.1, 30.0  # of the stated noise


def learn(linear: Linear) -> float:
    """Rescale every factor's noise. Return the largest change, in standard errors."""
    left, change = _left_by_fit(linear), 0.0
    for term in linear.terms:
        factor, residuals = term.factor, term.residuals
        shares = {name: share for name, share in factor.shares() if factor.noise[name]}
        if not (shares and len(residuals)):
            continue
        sound = np.abs(residuals).max(axis=1, keepdims=True) < GROSS
        found = np.clip(residuals, -CLIP, CLIP) * sound
        expected = left[term.rows].reshape(*residuals.shape, DRAWS) * sound[..., None]
        now, stated = (np.array([of[n] for n in shares]) for of in (factor.noise, factor.stated))
        excess, information = _score(linear, term, list(shares.values()), found, expected)
        covariance = np.linalg.inv(information + np.eye(len(now)) / PRIOR**2)
        step = covariance @ (excess + np.log(stated / now) / PRIOR**2)
        ratios = np.sqrt(np.clip(1 + 2 * step, STRIDE**-2, STRIDE**2))
        new = np.clip(now * ratios, LOWEST * stated, HIGHEST * stated)
        factor.noise |= zip(shares, new.tolist(), strict=True)
        errors = np.sqrt(covariance.diagonal())
        factor.noise_errors |= zip(shares, errors.tolist(), strict=True)
        factor.learn(found, expected)
        change = max(change, (np.abs(np.log(new / now)) / np.hypot(errors, STEADY)).max())
    return change


def _left_by_fit(linear: Linear) -> Array:
    """Return columns of the unweighted residuals that drawn errors would leave."""
    random, count = np.random.default_rng(0), len(linear.residuals)
    errors, scales = random.standard_normal((count, DRAWS)), np.ones((count, 1))
    for term in linear.terms:
        errors[term.rows] = term.factor.draw(random, (*term.scales.shape, DRAWS)).reshape(-1, DRAWS)
        scales[term.rows, 0] = term.scales.ravel()
    return errors - linear.jacobian @ linear.fit(errors * scales) / scales


def _score(
    linear: Linear, term: Term, shares: list[Array], found: Array, expected: Array
) -> tuple[Array, Array]:
    """Return the slope of the log likelihood by the logarithm of each noise, and its curvature."""
    roots = np.sqrt(np.broadcast_to(term.worth, found.shape))[..., None]
    found, expected = roots * found[..., None], roots * expected
    parts = np.stack([share @ expected for share in shares], axis=-1).reshape(found.size, -1)
    ours = np.array([(found * (share @ found)).sum() for share in shares])
    theirs = expected.ravel() @ parts.reshape(-1, len(shares)) / DRAWS
    jacobian = linear.jacobian[term.rows]
    left = parts - jacobian @ linear.normal.solve(jacobian.T @ parts)
    information = 2 * parts.reshape(-1, len(shares)).T @ left.reshape(-1, len(shares)) / DRAWS
    return ours - theirs, information
