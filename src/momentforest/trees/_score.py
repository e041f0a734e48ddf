"""The split score of every model: how far the GMM objective falls when the children differ.

With Q_c(θ) = g_c(θ)' S_c⁻¹ g_c(θ) for child c,

    gain = min over θ_L = θ_R of (Q_L + Q_R)  -  min Q_L  -  min Q_R,

where the equality binds the targets only, or all parameters. Each minimum is the last entry of a
Gram matrix after Gaussian elimination. Arrays are (statistics, candidates), so each line of the
elimination is one vectorised loop over a batch of candidates.

Dividing by a small pivot magnifies the rounding in all later entries. Each candidate carries that
magnification, so that neither its rank nor a tie with another is decided by rounding.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats
from momentforest.trees._jit import as_int, inlined, source_inlined, step
from momentforest.trees.arrays import SAME_NUMBER, Layout, Rules

#: Candidates scored together. Their statistics then fit a 32 kB first-level cache; at a power of two,
#: the arrays' lines would compete for the same places in it.
BATCH = 136
#: A pivot below this share of its variable's sum of squares is rank deficiency, as in the exact solvers.
SINGULAR = 1e-10
#: The relative error allowed for in a sum: about 5,000 times the spacing of doubles, which is more than
#: adding millions of rows typically loses.
ROUNDING = 1e-12
#: A child's residual variance borrows this many rows from its parent's. With fewer, a variance is too noisy
#: to weigh by: from 20 normal rows, its standard error is still a third of its size.
PRIOR_ROWS = 20.0


class Batch(NamedTuple):
    """Work space for scoring. The caller fills `left`; scoring overwrites it."""

    left: Floats  # (statistics, BATCH), as are the next three
    right: Floats
    solved: Floats
    joint: Floats
    total: Floats  # (statistics,) of the node
    n_rows: Floats  # (BATCH,), as are the rest
    share: Floats  # the candidate's size, relative to `total`
    noise: Floats  # residual sum of squares
    scratch: Floats
    magnification: Floats  # of rounding errors, by the smallest pivot so far; at least 1
    penalty: Floats  # 0 for an admissible candidate, else infinite
    gain: Floats


def new_batch(n_statistics: int) -> Batch:
    arrays = [*np.zeros((4, n_statistics, BATCH)), np.zeros(n_statistics), *np.zeros((7, BATCH))]
    return Batch(*arrays)


@inlined
def at(layout: Layout, a: int, b: int) -> int:
    """Where entry (a, b) of the Gram matrix is, for a <= b."""
    return layout.n_arms + a * layout.size - a * (a + 1) // 2 + b


@inlined
def clear(batch: Batch, n: int) -> None:
    """Start on `n` new candidates, each admissible and as large as `batch.total`."""
    for i in range(n):
        batch.penalty[i], batch.share[i], batch.magnification[i] = 0.0, 1.0, 1.0


@inlined
def _n_statistics(layout: Layout) -> int:
    return layout.n_arms + layout.size * (layout.size + 1) // 2


@step
def outcome_squares(layout: Layout, statistics: Floats) -> float:
    total = 0.0
    for j in range(layout.size - layout.n_outcomes, layout.size):
        total += statistics[at(layout, j, j)]
    return total


@step
def eliminate(batch: Batch, gram: Floats, n: int, layout: Layout, first: int, stop: int) -> None:
    """Partial variables `first` to `stop` out of all later ones, and reject singular candidates."""
    inverse, penalty, magnification, share = batch.scratch, batch.penalty, batch.magnification, batch.share
    for pivot in range(first, stop):
        diagonal = gram[at(layout, pivot, pivot)]
        squares = batch.total[at(layout, pivot, pivot)]
        for i in range(n):
            floor = max(SINGULAR, ROUNDING * magnification[i]) * squares
            penalty[i] = penalty[i] if diagonal[i] > floor else np.inf
            inverse[i] = 1.0 / diagonal[i]
            magnification[i] = max(magnification[i], share[i] * squares * inverse[i])
        for a in range(pivot + 1, layout.size):
            with_a = gram[at(layout, pivot, a)]
            for b in range(a, layout.size):
                with_b, entry = gram[at(layout, pivot, b)], gram[at(layout, a, b)]
                for i in range(n):
                    entry[i] -= with_a[i] * with_b[i] * inverse[i]


@step
def _eliminate_tested(batch: Batch, gram: Floats, n: int, layout: Layout, targets_only: bool) -> None:
    """Eliminate the parameters on which the children may differ."""
    stop = layout.size - layout.n_outcomes
    if targets_only:
        eliminate(batch, gram, n, layout, stop - layout.n_targets, stop)
    else:
        eliminate(batch, gram, n, layout, as_int(0), layout.n_exogenous)
        eliminate(batch, gram, n, layout, layout.n_exogenous + layout.n_instruments, stop)


@step
def _copy_from(first: int, layout: Layout, source: Floats, destination: Floats, n: int) -> None:
    for s in range(at(layout, first, first), _n_statistics(layout)):
        into, out_of = destination[s], source[s]
        for i in range(n):
            into[i] = out_of[i]


@step
def _residual_squares(layout: Layout, gram: Floats, n: int, squares: Floats) -> None:
    for i in range(n):
        squares[i] = 0.0
    for j in range(layout.size - layout.n_outcomes, layout.size):
        entry = gram[at(layout, j, j)]
        for i in range(n):
            squares[i] += entry[i]


@step
def _reject_weak(batch: Batch, swept: Floats, n: int, layout: Layout) -> None:
    """Require each target's first-stage F. `swept` has had all instruments eliminated."""
    k, m, explained = layout.n_exogenous, layout.n_instruments, batch.scratch
    least = layout.min_first_stage_f * (1 - SAME_NUMBER) * m  # binary data can give exactly the least F
    for a in range(layout.size - layout.n_outcomes - layout.n_targets, layout.size - layout.n_outcomes):
        for i in range(n):
            explained[i] = 0.0
        for z in range(k, k + m):
            cross, square = swept[at(layout, z, a)], swept[at(layout, z, z)]
            for i in range(n):
                explained[i] += cross[i] * cross[i] / square[i]
        left_over = swept[at(layout, a, a)]
        for i in range(n):
            freedom = batch.n_rows[i] - k - m
            strong = (freedom > 0) & (explained[i] * freedom >= least * left_over[i])
            batch.penalty[i] = batch.penalty[i] if strong else np.inf


@step
def _project(batch: Batch, gram: Floats, n: int, layout: Layout, first: int) -> None:
    """Replace regressors and outcomes by their fits on the instruments."""
    residual, stop = batch.solved, layout.n_exogenous + layout.n_instruments
    _copy_from(first, layout, gram, residual, n)
    eliminate(batch, residual, n, layout, first, stop)
    if layout.min_first_stage_f > 0:
        _reject_weak(batch, residual, n, layout)
    _residual_squares(layout, residual, n, batch.noise)
    for s in range(at(layout, stop, stop), _n_statistics(layout)):
        entry, unexplained = gram[s], residual[s]
        for i in range(n):
            entry[i] -= unexplained[i]


@step
def count_rows(batch: Batch, gram: Floats, n: int, layout: Layout, per_arm: float) -> None:
    """Set `batch.n_rows`, and reject candidates with too few rows in some arm."""
    count, penalty = batch.n_rows, batch.penalty
    for i in range(n):
        count[i] = 0.0
    for arm in range(layout.n_arms):
        rows = gram[arm]
        for i in range(n):
            count[i] += rows[i]
            penalty[i] = penalty[i] if rows[i] >= per_arm else np.inf


@step
def solve(batch: Batch, gram: Floats, n: int, layout: Layout, targets_only: bool) -> None:
    """Turn `gram` into the objective Q in the tested parameters, and `batch.solved` into its minimum."""
    freed = layout.n_exogenous if targets_only else 0
    eliminate(batch, gram, n, layout, as_int(0), freed)
    if layout.n_instruments:
        _project(batch, gram, n, layout, freed)
    if targets_only:
        first = layout.n_exogenous + layout.n_instruments
        eliminate(batch, gram, n, layout, first, first + layout.n_nuisances)
    _copy_from(first_tested(layout, targets_only), layout, gram, batch.solved, n)
    _eliminate_tested(batch, batch.solved, n, layout, targets_only)
    if not layout.n_instruments:
        _residual_squares(layout, batch.solved, n, batch.noise)


@step
def first_tested(layout: Layout, targets_only: bool) -> int:
    return layout.size - layout.n_outcomes - layout.n_targets if targets_only else 0


@step
def n_parameters(layout: Layout) -> int:
    return layout.n_exogenous + layout.n_nuisances + layout.n_targets


@source_inlined
def node_variance(batch: Batch, layout: Layout, targets_only: bool) -> float:
    """Residual variance of `batch.total`, whose row count is left in `batch.n_rows[0]`; 0 if it has none."""
    one = as_int(1)
    clear(batch, one)
    for s in range(len(batch.total)):
        batch.left[s, 0] = batch.total[s]
    count_rows(batch, batch.left, one, layout, 0.0)
    if layout.efficient:
        return 1.0
    solve(batch, batch.left, one, layout, targets_only)
    # The residual is a difference of sums, and gains are divided by it. Below this share they would have
    # so few digits that rounding decided which splits survive.
    if not batch.noise[0] > SAME_NUMBER * outcome_squares(layout, batch.total):
        return 0.0
    return batch.noise[0] / (layout.n_outcomes * max(batch.n_rows[0] - n_parameters(layout), 1.0))


@source_inlined
def _add_child(batch: Batch, gram: Floats, n: int, layout: Layout, rules: Rules, variance: float) -> None:
    """Add a child's objective to `batch.joint`, and take its minimum off `batch.gain`."""
    solve(batch, gram, n, layout, rules.targets_only)
    precision, spent, outcomes = batch.scratch, n_parameters(layout), layout.n_outcomes
    if rules.studentize and not layout.efficient:
        for i in range(n):
            freedom = batch.n_rows[i] - spent + PRIOR_ROWS
            precision[i] = freedom / (batch.noise[i] / outcomes + PRIOR_ROWS * variance)
    else:
        for i in range(n):
            precision[i] = 1.0
    first = first_tested(layout, rules.targets_only)
    for s in range(at(layout, first, first), _n_statistics(layout)):
        joint, entry = batch.joint[s], gram[s]
        for i in range(n):
            joint[i] += precision[i] * entry[i]
    for j in range(layout.size - outcomes, layout.size):
        minimum = batch.solved[at(layout, j, j)]
        for i in range(n):
            batch.gain[i] -= precision[i] * minimum[i]


@inlined
def _partial_out(
    cc: float, cx: float, cy: float, xx: float, xy: float, yy: float
) -> tuple[float, float, float]:
    """The sums of products xx, xy and yy, with c partialled out."""
    inverse = 1.0 / cc
    return xx - cx * cx * inverse, xy - cx * cy * inverse, yy - cy * cy * inverse


@step
def _score_one_slope(
    batch: Batch, n: int, layout: Layout, rules: Rules, n_rows: float, variance: float
) -> None:
    """`score` in closed form for y = γc + θx, or y = θx: most forests, at a fifth of the cost.

    With I the information about θ in a child, the gain on θ is (θ_L − θ_R)² / (1 / I_L + 1 / I_R).
    Below, `t` starts the node's sums and `l` the left child's; `a` and `b` are the children net of c.
    """
    left, total, gain, x = batch.left, batch.total, batch.gain, layout.n_exogenous
    last_arm, rows_per_arm = layout.n_arms - 1, layout.n_arms / 2
    cc, cx, cy = at(layout, 0, 0), at(layout, 0, x), at(layout, 0, x + 1)
    xx, xy, yy = at(layout, x, x), at(layout, x, x + 1), at(layout, x + 1, x + 1)
    # Copied out, so that the compiler need not fear that writing a gain changes them.
    t0, t1, tcc, tcx, tcy = total[0], total[last_arm], total[cc], total[cx], total[cy]
    txx, txy, tyy = total[xx], total[xy], total[yy]
    has_c, spent, prior = float(x), x + 1 - PRIOR_ROWS, PRIOR_ROWS * variance
    magnification, per_row = batch.magnification, txx / n_rows
    for i in range(n):
        l0, l1, lcc, lcx, lcy = left[0, i], left[last_arm, i], left[cc, i], left[cx, i], left[cy, i]
        lxx, lxy, lyy = left[xx, i], left[xy, i], left[yy, i]
        n_left = (l0 + l1) * rows_per_arm
        a_xx, a_xy, a_yy = _partial_out(lcc, has_c * lcx, has_c * lcy, lxx, lxy, lyy)
        b_xx, b_xy, b_yy = _partial_out(
            tcc - lcc, has_c * (tcx - lcx), has_c * (tcy - lcy), txx - lxx, txy - lxy, tyy - lyy
        )
        a_variance, b_variance = a_inverse, b_inverse = 1.0 / a_xx, 1.0 / b_xx
        a_slope, b_slope = a_xy * a_variance, b_xy * b_variance
        if rules.studentize:
            a_variance *= (a_yy - a_xy * a_slope + prior) / (n_left - spent)
            b_variance *= (b_yy - b_xy * b_slope + prior) / (n_rows - n_left - spent)
        enough = (min(min(l0, l1), min(t0 - l0, t1 - l1)) >= rules.min_leaf) & (
            min(n_left, n_rows - n_left) >= rules.min_share * n_rows
        )
        regular = (min(a_xx, b_xx) > SINGULAR * txx) & (min(lcc, tcc - lcc) > SINGULAR * tcc)
        magnification[i] = max(1.0, per_row * max(n_left * a_inverse, (n_rows - n_left) * b_inverse))
        gain[i] = (a_slope - b_slope) ** 2 / (a_variance + b_variance) if enough & regular else -np.inf


@source_inlined
def score(batch: Batch, n: int, layout: Layout, rules: Rules, n_rows: float, variance: float) -> None:
    """Set `batch.gain` for the first `n` candidates; it is NaN or -inf for one that breaks a rule."""
    one_slope = layout.size == layout.n_exogenous + 2 and layout.n_arms <= 2
    if one_slope and layout.n_exogenous <= rules.targets_only:
        _score_one_slope(batch, n, layout, rules, n_rows, variance)
        return
    gain, penalty, per_row = batch.gain, batch.penalty, 1.0 / n_rows
    for s in range(_n_statistics(layout)):
        left, right, joint, total = batch.left[s], batch.right[s], batch.joint[s], batch.total[s]
        for i in range(n):
            right[i] = total - left[i]
            joint[i] = 0.0
    clear(batch, n)
    for i in range(n):
        gain[i] = 0.0
    for side in range(2):
        child = batch.right if side else batch.left
        count_rows(batch, child, n, layout, rules.min_leaf)
        for i in range(n):
            penalty[i] = penalty[i] if batch.n_rows[i] >= rules.min_share * n_rows else np.inf
            batch.share[i] = batch.n_rows[i] * per_row
        _add_child(batch, child, n, layout, rules, variance)
    _eliminate_tested(batch, batch.joint, n, layout, rules.targets_only)
    _residual_squares(layout, batch.joint, n, batch.noise)
    for i in range(n):
        gain[i] += batch.noise[i] - penalty[i]
