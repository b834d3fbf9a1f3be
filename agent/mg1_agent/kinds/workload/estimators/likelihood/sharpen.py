"""Edges and atoms that a smooth fit has blurred, such as a minimum service time or a time-out.

A score test tries a spike and a step at every second size cell, allowing for what the spline could do
about them itself. Where one is significant, the spline gets close knots that are free to bend.
"""

from dataclasses import replace

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.kinds.workload.estimators.likelihood.fisher_scoring import Maximum, Problem, posterior_root
from mg1_agent.kinds.workload.estimators.likelihood.prior import Prior, Variances, inverse_of_lower
from mg1_agent.kinds.workload.estimators.likelihood.spline import Spline

SIGNIFICANT = 4.0
"""A spike or a step needs this many standard errors, because a few hundred places are tried."""
MOST_PLACES_TRIED, MOST_PLACES_FOUND = 160, 4
"""Ten octaves; and the places that one round sharpens."""
STEP_REACH = 8
"""The places over which a trial step fades out on both sides."""
NEW_KNOTS = np.array([-7, -4, -2, -1, 0, 1, 2, 4, 7])
FREE_BEND = 3e4
"""A variance under which the density may change a hundredfold from one cell to the next."""


def blurred_places(problem: Problem, prior: Prior, best: Maximum) -> Ints:
    """The size cells at which the data ask for a spike or a step, the most urgent first."""
    parameters = best.parameters
    rates, jobs = problem.spline.rates(parameters[: len(problem.spline.knots)]), problem.jobs(parameters)
    low, high = np.searchsorted(np.cumsum(jobs), [0.002 * jobs.sum(), jobs.sum() - 2])
    cuts = np.arange(max(low, high - 2 * MOST_PLACES_TRIED, 1), min(max(low, high) + 3, len(rates)), 2)
    if len(cuts) < 2:
        return cuts[:0]
    parts = np.eye(len(cuts) + 1)[np.searchsorted(cuts, np.arange(len(rates)), side="right")]
    here, known = problem.evaluate(parameters, parts * rates[:, None]), len(parameters)
    root = prior.root(best.variances)
    whiten, errors = inverse_of_lower(root), posterior_root(root, here.information[:known, :known])
    explained = errors.T @ here.information[:known, known:]
    left_to_climb = errors.T @ (here.score[:known] - whiten.T @ whiten @ (parameters - prior.mean))
    score = here.score[known:] - left_to_climb @ explained
    information = here.information[known:, known:] - explained.T @ explained

    def significance(directions: Floats) -> Floats:
        variances = np.sum(directions * (information @ directions), axis=0)
        return np.asarray(score @ directions / np.sqrt(np.maximum(variances, 0.01)))

    past_cut = np.arange(len(cuts) + 1)[:, None] - np.arange(len(cuts)) - 0.5
    spikes = significance((past_cut == 0.5) * 1.0)
    steps = np.abs(significance(np.sign(past_cut) * np.exp(-np.abs(past_cut) / STEP_REACH)))
    urgency = np.maximum(spikes, steps)
    enough, found = max(SIGNIFICANT, urgency.max() / 2), list[int]()
    while urgency.max() > enough and len(found) < MOST_PLACES_FOUND:
        place = int(urgency.argmax())
        found.append(cuts[place] + (spikes[place] > steps[place]))
        urgency[max(place - 12, 0) : place + 13] = 0
    return np.array(found, np.int64)


def sharpened(spline: Spline, variances: Variances, places: Ints) -> tuple[Spline, Variances]:
    """The spline with knots around each of `places`, and variances that set them free."""
    near = np.clip(places[:, None] + NEW_KNOTS, 1, len(spline.sizes) - 2)
    knots = np.union1d(spline.knots, near)
    local = np.exp(np.interp(knots[1:-1], spline.knots[1:-1], np.log(variances.local)))
    distance = np.abs(knots[1:-1, None] - places).min(axis=1)
    local = np.maximum(local, FREE_BEND / variances.bend * np.exp(-distance / 1.5))
    return Spline(spline.edges, knots), replace(variances, local=local)
