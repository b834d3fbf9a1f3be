"""From counts to a fitted law: from scratch, or from the last fit."""

from dataclasses import dataclass, replace

import numpy as np

from mg1_agent.arrays import Floats, Ints
from mg1_agent.estimators.counts import EDGES, Counts
from mg1_agent.estimators.likelihood.layout import Layout, Outline
from mg1_agent.estimators.likelihood.prior import Prior, Variances
from mg1_agent.estimators.likelihood.scoring import Maximum, Problem, maximise, posterior_root
from mg1_agent.estimators.likelihood.spline import Spline, place_knots
from mg1_agent.estimators.likelihood.table import Table, merge_labels, tabulate
from mg1_agent.estimators.likelihood.transition import transitions

PILOT_KNOTS, KNOTS = 20, 48


@dataclass(frozen=True)
class Plan:
    """All that a fit from scratch chooses, and a refit keeps."""

    layout: Layout
    class_of_label: Ints
    spline: Spline
    median: float
    pairs: int

    def problem(self, counts: Counts) -> Problem:
        model = transitions(self.layout)
        return Problem(model, self.spline, tabulate(counts, model, self.class_of_label))

    def prior(self) -> Prior:
        return Prior(self.spline.sizes[self.spline.knots], self.median, int(self.class_of_label[-1]) + 1)


@dataclass(frozen=True)
class Start:
    """The little that a window keeps between refreshes."""

    plan: Plan
    parameters: Floats
    variances: Variances
    refits: int = 0


@dataclass(frozen=True)
class Fit:
    start: Start
    errors: Floats
    """Columns: independent errors of the parameters, one standard deviation each."""
    tables: list[Table]
    chances: list[tuple[Floats, Floats]]


def fit_afresh(counts: Counts, outline: Outline) -> Fit | None:
    """A pilot with few knots, then the fit with knots where the pilot found jobs. None if it fails."""
    layout, classes = outline.layout(), merge_labels(counts)
    edges, seen = transitions(layout).size_edges, (EDGES[layout.first], EDGES[outline.largest])
    sizes, shares = outline.job_sizes()
    guess = np.histogram(sizes, edges, weights=shares)[0]
    spline = place_knots(edges, guess, PILOT_KNOTS, seen)
    plan = Plan(layout, classes, spline, _median(edges, guess), counts.total)
    problem = plan.problem(counts)
    parameters = np.r_[_blurred(spline, guess * outline.jobs_per_interval), np.zeros(len(problem.tables))]
    pilot = maximise(problem, plan.prior(), parameters, Variances.initial(len(spline.knots)), 3.0, 1)

    values, offsets = np.split(pilot.parameters, [len(spline.knots)])
    rates = spline.rates(values)
    finer = place_knots(edges, rates, KNOTS, seen)
    plan, problem = replace(plan, spline=finer, median=_median(edges, rates)), replace(problem, spline=finer)
    parameters, prior = np.r_[spline.log_density(values)[finer.knots], offsets], plan.prior()
    best = maximise(problem, prior, parameters, Variances.initial(len(finer.knots)), 0.05, 3)
    return _finished(plan, problem, prior, best, 0)


def refit(start: Start, counts: Counts, outline: Outline) -> Fit | None:
    """None where the data have moved so far that the plan must be made again."""
    plan = start.plan
    if start.refits > 200 or not 2 / 3 < counts.total / plan.pairs < 3 / 2:
        return None
    if outline.layout() != plan.layout or not np.array_equal(merge_labels(counts), plan.class_of_label):
        return None
    problem, prior = plan.problem(counts), plan.prior()
    best = maximise(problem, prior, start.parameters, start.variances, 4.0, 0)
    return _finished(plan, problem, prior, best, start.refits + 1)


def _finished(plan: Plan, problem: Problem, prior: Prior, best: Maximum, refits: int) -> Fit | None:
    if not best.converged:
        return None
    errors = posterior_root(prior.root(best.variances.cautious()), best.evaluation.information)
    start = Start(plan, best.parameters, best.variances, refits)
    return Fit(start, errors, problem.tables, best.evaluation.chances)


def _median(edges: Floats, rates: Floats) -> float:
    return float(np.interp(rates.sum() / 2, np.r_[0, np.cumsum(rates)], edges))


def _blurred(spline: Spline, rates: Floats) -> Floats:
    """The log density at the knots when each cell's jobs are spread widely, so that none is far too low."""
    scale = spline.sizes[:, None]
    return np.log(rates @ (2 / scale / (1 + spline.sizes[spline.knots] / scale) ** 3))
