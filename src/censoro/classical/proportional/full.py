"""Finkelstein's (1986) full likelihood, with the baseline maximised out.

For given coefficients b, the baseline's increments h are found as the NPMLE is, so masses of 0 are
no obstacle. The log likelihood is a sum of terms f(u), u = exp(x'b) * (a sum of h), as in `terms`.
With d1 = f' and d2 = -f'', the profile has

    gradient = sum d1 * u * x,
    information = direct - cross' drift,

    direct = sum (d2 * u - d1) * u * x x',    the information at a fixed baseline,
    cross_j = sum_{terms that hold cell j} exp(x'b) * (d1 - d2 * u) * x,
    drift = (the information about h)^-1 cross,    the derivative of the best h in b.

The gradient needs no term for h, since h is at its maximum. `cross` and `drift` are taken over the
cells with mass.

If a term has several pieces, each with its own x, then u * x is the sum of theirs, say g. Then

    direct = sum_terms d2 * g g' - sum_pieces d1 * u * x x',
    cross_j = sum_{pieces that hold cell j} exp(x'b) * (d1 * x - d2 * g).
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from censoro.classical import notes
from censoro.classical.proportional.baseline import Baseline, baseline_cells
from censoro.classical.proportional.follow_up import FollowUp
from censoro.classical.proportional.information import PiecewiseInformation
from censoro.classical.proportional.offset import split_offset
from censoro.classical.proportional.search import CoxOptimum
from censoro.classical.proportional.terms import BaselineLikelihood
from censoro.classical.turnbull.information import InformationMatrix
from censoro.classical.turnbull.likelihood import Likelihood
from censoro.classical.turnbull.ridges import ridges
from censoro.data import SurvivalData, coverage
from censoro.errors import ModelError
from censoro.numerics.active_set import Candidate, maximise
from censoro.numerics.newton import Iterate

_ITERATIONS, _DENSE, _ACCURACY = 150, 600, 1e-9
# Relative to the information, this only lends an inverse to a baseline that lies on a ridge.
_RIDGE = 1e-12
# Ratios of the profile's gradients either side of its maximum: to halve a step, and to warn.
_UNEVEN, _LOPSIDED = 3.0, 10.0
_OFF_KINK = 0.1  # a start for a coefficient, on a term with a standard deviation of 1
_LEVEL = 1e-6  # a scaled gradient in an increment that is 0 but for the accuracy of the maximum


class ProfileLikelihood:
    """The strata's cells lie end to end. Each evaluation starts from the last one's baseline."""

    def __init__(self, follow_up: FollowUp, odds: bool) -> None:
        data, covariates, changes, _ = follow_up
        strata = covariates.rows_by_stratum()
        self.lopsided = False  # as `covariance` finds it
        self.kinked, moving = split_offset(follow_up.changing_within_intervals())  # see `maxima`
        if moving:
            raise ModelError(
                "The offset changes inside an event's interval, and the full likelihood may then "
                "have maxima that the search would miss. Enter that column as a term."
            )
        self.parts = [data._rows(rows) for rows in strata]
        for part in self.parts if odds else ():
            _check_entries(part)
        self.cells, cut = [], np.zeros(len(changes.row), np.intp)
        for i, (part, rows) in enumerate(zip(self.parts, strata, strict=True)):
            own = covariates.stratum[changes.row] == i
            times = changes.time[own]
            self.cells.append(baseline_cells(part, np.searchsorted(rows, changes.row[own]), times))
            cut[own] = self.cells[i].cells_before(times)
        self.edges = np.cumsum([0, *(len(one.exposure) for one in self.cells)])
        zero = self.edges[covariates.stratum]
        (entry, low, stop), live = np.zeros((3, len(data)), np.intp), np.zeros(len(data), bool)
        for rows, one in zip(strata, self.cells, strict=True):
            (entry[rows], low[rows], stop[rows]), live[rows] = one.runs(), one.cells.live
        entry, low, stop = entry + zero, low + zero, stop + zero

        counted = data.weights > 0
        runs = [(low, stop, live, 1), (zero if odds else entry, low, counted, 1)]
        if odds:
            runs += [(zero, stop, live, 1), (zero, entry, counted, -1)]
        chosen = [np.flatnonzero(used & (a < b)) for a, b, used, _ in runs]
        pieces = [
            (a[rows], b[rows], sign * data.weights[rows])
            for (a, b, _, sign), rows in zip(runs, chosen, strict=True)
        ]
        first, last, weights = map(np.concatenate, zip(*pieces, strict=True))

        # A change ends the piece before it, and starts one that runs to the next or to the end.
        row, cut, terms = (one[live[changes.row]] for one in (changes.row, cut, changes.matrix))
        further, cut = np.searchsorted(chosen[0], row), cut + zero[row]
        ends = np.where(np.diff(row, append=-1) == 0, np.roll(cut, -1), stop[row])
        np.minimum.at(last, further, cut)
        first, last = np.r_[first, cut], np.r_[last, ends]
        values = np.r_[covariates.matrix[np.concatenate(chosen)], terms]
        self.matrix, self.offset = split_offset(values)  # (piece, term) and (piece,)
        ones, block = np.ones(len(first)), np.repeat(np.arange(len(strata)), np.diff(self.edges))
        events = len(chosen[0])
        self.terms = BaselineLikelihood(first, last, weights, ones, events, block, odds, further)

        exposure = np.concatenate([one.exposure for one in self.cells])
        self.increments = Likelihood(*pieces[0], exposure).maximise(_ITERATIONS).position
        if odds:
            totals = (np.expm1(h.cumsum()) for h in np.split(self.increments, self.edges[1:-1]))
            self.increments = np.concatenate([np.diff(total, prepend=0.0) for total in totals])

    def evaluate(self, position: np.ndarray, widest: bool = False) -> Iterate:
        """If `widest`, the information also lets empty cells fill where that loses nothing."""
        with np.errstate(all="ignore"):
            terms, optimum = self._best_baseline(position)
            if not optimum.converged:
                unknown = np.full((len(position),) * 2, np.nan)
                return Iterate(position, -np.inf, unknown[0], unknown)
            pieces = terms.pieces(optimum.position)
            d1, d2 = terms.derivatives(terms.by_term(pieces))
            slopes = terms.by_term(pieces[:, None] * self.matrix)
            kept = (optimum.position > 0) | widest & (optimum.scaled_gradient > -_LEVEL)
            _, cross, drift = self._nuisance(terms, optimum.position, kept)
            direct = (slopes.T * d2) @ slopes
            direct -= (self.matrix.T * (terms.by_piece(d1) * pieces)) @ self.matrix
            gradient = d1 @ slopes
            information = direct - cross.T @ drift
            value = terms.value(optimum.position) if np.isfinite(information).all() else -np.inf
            return Iterate(position, value, gradient, information, 1e-13 * abs(value))

    def maxima(self, search: Callable[..., CoxOptimum], free: np.ndarray) -> list[CoxOptimum]:
        """Where searches from several starts end, the highest first.

        If a term changes inside an event's interval, the baseline's mass there moves to one side of
        the change or the other as the term's coefficient changes sign. So the profile has a kink at
        0, and may have a maximum on each side. No search starts on a kink, and each side is tried.
        """
        kinked, increments = self.kinked & free, self.increments
        usual = _OFF_KINK * kinked / np.sqrt(np.arange(len(free)) + 1)  # so that no two cancel
        found = [(search(usual), self.increments)]
        for k in np.flatnonzero(kinked):
            best = found[0][0]
            start = (best.point.position if best.outcome == "maximum" else usual).copy()
            start[k] = -np.copysign(max(abs(start[k]), usual[k]), best.point.position[k])
            self.increments = increments
            other = search(start), self.increments
            higher = other[0].point.value > best.point.value + _LEVEL / 100
            found.insert(0 if higher else len(found), other)
        self.increments = found[0][1]
        return [optimum for optimum, _ in found]

    def level_direction(self, best: Iterate, axes: np.ndarray) -> np.ndarray | None:
        """A direction among the `axes` (term, k) in which the maximum is the edge of a plateau.

        The profile is curved on one side of such an edge. On the other a cell that was empty fills,
        and makes up for the change in the coefficients.
        """
        increments, found = self.increments, None
        information = axes.T @ self.evaluate(best.position, widest=True).information @ axes
        if not np.isfinite(information).all():
            return None
        sizes, turned = np.linalg.eigh(information)
        for size, axis in zip(sizes, turned.T @ axes.T, strict=True):
            curved = axis @ best.information @ axis
            # A hundredth of a standard error should cost 5e-5 of log likelihood.
            for step in np.outer([0.01, -0.01], axis / curved**0.5) if size < curved / 100 else ():
                if self.evaluate(best.position + step).value > best.value - _LEVEL / 100:
                    found = step
                self.increments = increments
        return found

    def covariance(self, best: Iterate, axes: np.ndarray) -> np.ndarray:
        """From the profile's gradients a standard error either side of its maximum, along `axes`.

        Its Hessian at the maximum jumps whenever the support changes, so that only sets the steps.
        Murphy and van der Vaart (2000) justify differences over steps of this order.
        """
        sizes, turned = np.linalg.eigh(axes.T @ best.information @ axes)
        steps, increments = (turned / np.sqrt(sizes)) @ turned.T @ axes.T, self.increments

        def gradient_at(step: np.ndarray) -> np.ndarray:
            gradient, self.increments = self.evaluate(best.position + step).gradient, increments
            return gradient

        changes = np.zeros(steps.shape)
        for step, change in zip(steps, changes, strict=True):
            # One extreme row can make a wall on one side, which says nothing of the other.
            for _ in range(10):
                before, after = gradient_at(-step), gradient_at(step)
                gentle, steep = np.sort([before @ step, -after @ step])
                self.lopsided |= not steep <= _LOPSIDED * gentle
                if steep <= _UNEVEN * gentle:
                    break
                step /= 2
            else:
                step *= 2
            change[:] = (before - after) / 2
        information = (changes @ steps.T + steps @ changes.T) / 2
        if not (np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0):
            return np.full(best.information.shape, np.nan)
        return steps.T @ np.linalg.solve(information, steps)

    def higher_start(self, best: Iterate) -> np.ndarray | None:
        """Coefficients that beat a local maximum, if stronger effects or far higher odds find any.

        This is for proportional odds under late entry.
        """
        increments = self.increments
        for odds, effect in product((1.0, 100.0), (1.0, 2.0, 4.0, 8.0)):
            self.increments = increments * odds
            if self.evaluate(best.position * effect).value > best.value + 1e-6:
                return best.position * effect
        self.increments = increments
        return None

    def baselines(self, position: np.ndarray) -> list[Baseline]:
        terms, optimum = self._best_baseline(position)
        information, _, drift = self._nuisance(terms, optimum.position, optimum.position > 0)
        support, found = np.r_[0, (optimum.position > 0).cumsum()][self.edges], []
        first, stop = (ends[terms.event_pieces] for ends in terms[:2])
        for i, (data, one) in enumerate(zip(self.parts, self.cells, strict=True)):
            cells, kept = slice(*self.edges[i : i + 2]), np.zeros(len(drift), bool)
            kept[support[i] : support[i + 1]] = True
            steps = one.steps(optimum.position[cells], data)
            finite = np.isfinite(steps.increments)
            own = np.zeros((len(finite), drift.shape[1]))
            own[finite] = drift[kept]
            flat = np.zeros((0, 2))
            if (data.entry.any() or len(terms.further)) and not terms.odds:
                rows = (cells.start <= first) & (first < np.minimum(stop, cells.stop))
                runs = first[rows] - cells.start, stop[rows] - cells.start
                ends = one.ranks.ends(one.cells.low, one.cells.high)
                flat = ridges(*runs, optimum.scaled_gradient[cells], *ends)
            variance = partial(_variance, information, kept, finite)
            found.append(Baseline(data, steps, variance, own, flat))
        return found

    def _best_baseline(self, position: np.ndarray) -> tuple[BaselineLikelihood, Candidate]:
        terms = self.terms._replace(ratios=np.exp(self.matrix @ position + self.offset))
        optimum = maximise(terms, self.increments, _ITERATIONS)
        if optimum.converged:
            self.increments = optimum.position
        return terms, optimum

    def _nuisance(
        self, terms: BaselineLikelihood, increments: np.ndarray, kept: np.ndarray
    ) -> tuple[InformationMatrix | PiecewiseInformation, np.ndarray, np.ndarray]:
        """On the `kept` cells: the information about the increments, `cross` and `drift`."""
        small = terms.restricted(kept)
        pieces = small.pieces(increments[kept])
        sums = small.by_term(pieces)
        d1, d2 = map(small.by_piece, small.derivatives(sums))
        cross = np.zeros((small.size, self.matrix.shape[1]))
        for k, column in enumerate(self.matrix.T):
            slope = small.by_piece(small.by_term(pieces * column))
            cross[:, k] = small.by_cell(small.ratios * (d1 * column - d2 * slope))
        ridge = _RIDGE * small.cost(sums) / np.where(increments > 0, increments, 1.0)[kept]
        information = small.information(sums)._replace(ridge=ridge)
        return information, cross, information.solver(_DENSE, _ACCURACY)(cross)


def _variance(
    information: InformationMatrix | PiecewiseInformation,
    kept: np.ndarray,
    finite: np.ndarray,
    gradients: np.ndarray,
) -> np.ndarray:
    solve = information.restricted(kept).solver(_DENSE, _ACCURACY)
    return (gradients[finite] * solve(gradients[finite])).sum(0)


def _check_entries(data: SurvivalData) -> None:
    """Unlike hazards, odds do not start afresh after a stretch that nobody lives through."""
    if note := notes.gap(data, np.array([np.inf]), coverage.first_entry(data)):
        raise ModelError(
            f"{note} Proportional odds then may have no maximum. Leave out the rows on one side of "
            "that stretch, or use model='ph' or cs.regress."
        )
