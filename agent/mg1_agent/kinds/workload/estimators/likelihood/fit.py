"""From counts to a fitted distribution: from scratch, or from the last fit.

Theory of operation. A fit from scratch makes a *plan*: the grid, the rate classes and the knots. A rough
pilot shows where the jobs are, a second fit puts knots there, and further ones sharpen any edges. All that
costs dozens of passes of the transition law. A window moves little between refreshes, so a refit keeps the
plan and takes one step from the last parameters, until the data leave the plan's limits.
"""

from dataclasses import dataclass, replace

import msgspec
import numpy as np

from mg1_agent.arrays import Floats, Ints, running_total
from mg1_agent.kinds.workload.estimators.likelihood.contingency import (
    ClassCounts,
    merge_labels,
    spread_within,
    tabulate,
)
from mg1_agent.kinds.workload.estimators.likelihood.fisher_scoring import (
    Maximum,
    Problem,
    maximise,
    posterior_root,
)
from mg1_agent.kinds.workload.estimators.likelihood.grid import MOST_ROUNDS, CountSummary, Grid, rounds_for
from mg1_agent.kinds.workload.estimators.likelihood.prior import Prior, Variances
from mg1_agent.kinds.workload.estimators.likelihood.sharpen import blurred_places, sharpened
from mg1_agent.kinds.workload.estimators.likelihood.spline import Spline, place_knots
from mg1_agent.kinds.workload.estimators.likelihood.transition import transitions
from mg1_agent.kinds.workload.estimators.pair_counts import EDGES, Counts

PILOT_KNOTS, KNOTS, SHARPENINGS = 20, 48, 4
"""The prior does the smoothing, so more knots only cost time."""
SOFTENING_WITH_ATOMS = 8
"""Passes of `contingency.softened`: a blur of two cells, which is more than a lattice's."""
FEW_HIDDEN, STEEPEST = 0.03, 3
"""Hidden jobs are doubted if they are over this share, and also this many times the next octave's."""
LEAST_GROWTH, FEWEST_REFITS = 1.5, 200
"""A plan lasts at least until its window has grown or shrunk by this factor, or for this many refits."""
PRIOR_UPDATE_EVERY = 4
"""Refits. The prior's variances move slowly, and an update costs as much as a step."""
MOST_TRAVEL = 150.0
"""How far refits may carry the parameters from those of their plan, in squared standard errors."""


@dataclass(frozen=True)
class Plan:
    """All that a fit from scratch chooses, and a refit keeps."""

    grid: Grid
    class_of_label: Ints
    spline: Spline
    atoms: Ints
    """The size cells that may hold far more jobs than their neighbours."""
    median: float
    flat_below: float

    def problem(self, counts: Counts) -> Problem:
        model = transitions(self.grid)
        softening = SOFTENING_WITH_ATOMS if len(self.atoms) else 1
        return Problem(model, self.spline, tabulate(counts, model, self.class_of_label, softening))

    def prior(self) -> Prior:
        knots, classes = self.spline.knots, int(self.class_of_label[-1]) + 1
        return Prior(
            self.spline.sizes[knots], np.isin(knots, self.atoms), self.median, classes, self.flat_below
        )

    def overcounts_hidden(self, parameters: Floats) -> bool:
        """Whether the law has far more jobs under the resolution than just over it.

        That is how a fit explains noise that leaks over the resolution, and no data can contradict it.
        """
        if self.grid.exact_zero or self.flat_below:
            return False
        running = running_total(self.spline.rates(parameters[: len(self.spline.knots)]))
        resolution = EDGES[self.grid.first]
        under, twice = np.interp([resolution, 2 * resolution], self.spline.edges, running / running[-1])
        return bool(under > max(FEW_HIDDEN, STEEPEST * (twice - under)))


@dataclass(frozen=True)
class PlanLimits:
    """How long a plan lasts. Its limits vary with the data, so that queues do not all replan at once."""

    parameters: Floats
    fewest_pairs: float
    most_pairs: float
    most_spread: float
    refits: int

    @classmethod
    def of(cls, parameters: Floats, counts: Counts, spread: float) -> "PlanLimits":
        jitter = int(counts.keys @ counts.numbers) % 997 / 997
        growth = LEAST_GROWTH + jitter / 2
        return cls(
            parameters,
            counts.total / growth,
            counts.total * growth,
            2 * spread + 0.5,
            int(FEWEST_REFITS * (1 + 2 * jitter)),
        )


@dataclass(frozen=True)
class WarmStart:
    """The little that a window keeps between refreshes."""

    plan: Plan
    limits: PlanLimits
    parameters: Floats
    variances: Variances

    def compact(self) -> "WarmStart":
        """Without what the spline has cached, which is half of its memory."""
        return replace(self, plan=replace(self.plan, spline=replace(self.plan.spline)))


@dataclass(frozen=True)
class Fit:
    start: WarmStart
    errors: Floats
    """Columns: independent errors of the parameters, one standard deviation each."""
    tables: list[ClassCounts]
    chances: list[tuple[Floats, Floats]]


def fit_afresh(counts: Counts, summary: CountSummary, flat_below: float = 0) -> Fit | None:
    """A pilot with few knots; a fit with knots where it found jobs; then the edges. None if it fails."""
    plan, pilot = _pilot(counts, summary, flat_below)
    rates = plan.spline.rates(pilot.parameters[: len(plan.spline.knots)])
    spline = _knots(plan.grid, summary, rates, KNOTS, plan.atoms)
    parameters = _carried(pilot.parameters, plan.spline, spline)
    plan = replace(plan, spline=spline, median=_median(spline.edges, rates))
    problem, variances = plan.problem(counts), Variances.initial(len(spline.knots))
    best = maximise(problem, plan.prior(), parameters, variances, within=0.05, prior_updates=3)
    if not plan.overcounts_hidden(best.parameters):
        plan, best = _sharpen(plan, problem, best)
    if plan.overcounts_hidden(best.parameters):
        return fit_afresh(counts, summary, flat_below=EDGES[plan.grid.first])
    limits = PlanLimits.of(best.parameters, counts, spread_within(plan.class_of_label, summary.activity))
    return _finished(plan, limits, problem.tables, plan.prior(), best)


def refit(start: WarmStart, counts: Counts, summary: CountSummary) -> Fit | None:
    """Usually one step from the last fit. None where the data have moved so far that the plan is stale."""
    plan, limits = start.plan, start.limits
    if not (
        limits.refits
        and limits.fewest_pairs < counts.total < limits.most_pairs
        and summary.suits(plan.grid)
        and spread_within(plan.class_of_label, summary.activity) < limits.most_spread
    ):
        return None
    problem, prior = plan.problem(counts), plan.prior()
    best = maximise(
        problem,
        prior,
        start.parameters,
        start.variances,
        within=4,
        prior_updates=int((limits.refits + 1) % PRIOR_UPDATE_EVERY == 0),
    )
    travel = best.parameters - limits.parameters
    if travel @ best.evaluation.information @ travel > MOST_TRAVEL or plan.overcounts_hidden(best.parameters):
        return None
    return _finished(plan, replace(limits, refits=limits.refits - 1), problem.tables, prior, best)


def _pilot(counts: Counts, summary: CountSummary, flat_below: float) -> tuple[Plan, Maximum]:
    """A rough fit, made again on a finer lattice if its jobs turn out too small for the first."""
    grid, classes = summary.grid(), merge_labels(summary.activity)
    spline, atoms, values = _first_guess(grid, summary, counts.total)
    parameters, median = np.r_[values, np.zeros(classes[-1] + 1)], _median(spline.edges, spline.rates(values))
    while True:
        plan = Plan(grid, classes, spline, atoms, median, flat_below)
        problem, variances = plan.problem(counts), Variances.initial(len(spline.knots))
        best = maximise(problem, plan.prior(), parameters, variances, within=3, prior_updates=1)
        rounds = min(rounds_for(spline.sizes, problem.jobs(best.parameters)), MOST_ROUNDS)
        enough, grid = rounds <= grid.rounds, msgspec.structs.replace(grid, rounds=rounds)
        if enough:
            return replace(plan, grid=grid), best


def _first_guess(grid: Grid, summary: CountSummary, pairs: int) -> tuple[Spline, Ints, Floats]:
    """The pilot's spline, the size cells that may be atoms, and the log density at the knots."""
    edges, (sizes, jobs) = transitions(grid).size_edges, summary.job_sizes()
    rates = np.histogram(sizes, edges, weights=jobs)[0] / pairs
    cells, shares = summary.spikes()
    inner = (grid.first < cells) & (cells < grid.top - 1)
    atoms, shares = cells[inner] + 1 - grid.smallest, shares[inner]
    spline = _knots(grid, summary, rates, PILOT_KNOTS, atoms)
    values = _blurred(spline, rates * max(1 - shares.sum(), 0.01))
    values[np.searchsorted(spline.knots, atoms)] = np.log(shares * rates.sum() / np.diff(edges)[atoms])
    return spline, atoms, values


def _sharpen(plan: Plan, problem: Problem, best: Maximum) -> tuple[Plan, Maximum]:
    """The last converged fit, of those that add knots at the places that the one before blurred."""
    kept, sharp = (plan, best), set[int]()
    for _ in range(SHARPENINGS):
        places = [place for place in blurred_places(problem, plan.prior(), best) if place not in sharp]
        if not places:
            break
        sharp |= {place + near for place in places for near in (-1, 0, 1)}
        spline, variances = sharpened(plan.spline, best.variances, np.array(places))
        parameters = _carried(best.parameters, plan.spline, spline)
        plan, problem = replace(plan, spline=spline), replace(problem, spline=spline)
        freed = maximise(problem, plan.prior(), parameters, variances, within=1, prior_updates=0)
        best = maximise(problem, plan.prior(), freed.parameters, variances, within=0.1, prior_updates=2)
        if best.converged:
            kept = plan, best
    return kept


def _finished(
    plan: Plan, limits: PlanLimits, tables: list[ClassCounts], prior: Prior, best: Maximum
) -> Fit | None:
    if not best.converged:
        return None
    errors = posterior_root(prior.root(best.variances.cautious()), best.evaluation.information)
    return Fit(
        WarmStart(plan, limits, best.parameters, best.variances), errors, tables, best.evaluation.chances
    )


def _knots(grid: Grid, summary: CountSummary, rates: Floats, count: int, atoms: Ints) -> Spline:
    seen = EDGES[grid.first], EDGES[summary.largest]
    spline = place_knots(transitions(grid).size_edges, rates, count, seen)
    return Spline(spline.edges, np.union1d(spline.knots, atoms[:, None] + np.arange(-1, 2)))


def _carried(parameters: Floats, old: Spline, new: Spline) -> Floats:
    """The same law on other knots."""
    values, offsets = np.split(parameters, [len(old.knots)])
    return np.concatenate([old.log_density(values)[new.knots], offsets])


def _median(edges: Floats, rates: Floats) -> float:
    return float(np.interp(rates.sum() / 2, running_total(rates), edges))


def _blurred(spline: Spline, rates: Floats) -> Floats:
    """The log density at the knots when each cell's jobs are spread widely, so that none is far too low."""
    scale = spline.sizes[:, None]
    return np.log(rates @ (2 / scale / (1 + spline.sizes[spline.knots] / scale) ** 3))
