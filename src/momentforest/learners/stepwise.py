"""Forward selection over curves of single columns and their products.

An atom is a function of one column: the column itself, its square, or a bend, step or bump at a quantile.
A term is a product of up to three atoms. There are too many to list, so each round screens products against
the residuals, adds the best to a pool, and selects from the pool exactly. A term's price is 2 log(rivals)
in units of t², which is about what the best of that many useless terms would gain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from momentforest.core.types import Floats, Ints
from momentforest.learners.scaling import Scaling

ONE = 0  # the atom that is 1 everywhere, and pads a term to three factors
LINE, SQUARE, BEND, STEP, BUMP = range(5)
TIE = 1e-9  # relative differences below this are rounding, and the earlier option wins
DEPENDENT = 1e-6  # the share of a term's variance that those selected must leave
LOWEST_PRICE = 0.5  # the multiple of its price at which the last term is let in
SELECTED_PENALTY = 0.05  # in rows' worth of data: next to nothing, but it keeps every system solvable
# These bound the time, to about that of one boosting fit.
MAX_TERMS, MAX_ROUNDS, SHORTLIST = 60, 3, 20
MAX_CELLS = 2_000_000  # rows × atoms from which terms are selected
MAX_SCREENED = 20_000_000  # rows × products in one screening


def first_least(values: ArrayLike) -> int:
    """`argmin`, but the first of those that differ only by rounding, so that all machines agree."""
    values = np.asarray(values)
    return int(np.argmax(values <= values.min() + TIE * abs(values.min())))


def _largest(values: Floats, count: int) -> Ints:
    """Positions of the `count` largest positive values, and of any that tie with the last."""
    least = np.partition(values, -count)[-count] if len(values) > count else 0.0
    return np.flatnonzero((values >= least * (1 - TIE)) & (values > TIE))


class Atoms:
    """Centred functions of single columns: `ONE`, the straight columns, then the curves."""

    def __init__(self, scaling: Scaling, features: Floats) -> None:
        straight = scaling.straight(features)
        table = [(0, LINE, 0.0, 1.0), *((j, LINE, 0.0, 1.0) for j in range(scaling.n_straight))]
        shares = (
            (0.04, 0.12, 0.27, 0.5, 0.73, 0.88, 0.96) if len(scaling.numbers) <= 40 else (0.15, 0.5, 0.85)
        )
        for j in range(len(scaling.numbers)):
            column = np.sort(straight[:, j])
            if np.count_nonzero(np.diff(column)) < 2:
                continue
            knots = np.unique(column[(np.array(shares) * (len(column) - 1)).astype(int)])
            widths = np.gradient(knots) if len(knots) > 1 else np.ones(1)
            table.append((j, SQUARE, 0.0, 1.0))
            for knot, width in zip(knots, widths, strict=True):
                kinds = (BEND, STEP, BUMP) if knot < column[-1] else (BUMP,)
                table += [(j, kind, knot, width) for kind in kinds]
        self.scaling = scaling
        self.column, self.kind, self._knot, self._width = (
            np.array(each) for each in zip(*table, strict=True)
        )
        self.every, self.lines = np.arange(len(table)), np.arange(1, 1 + scaling.n_straight)
        self._means = np.zeros(len(table))
        sample = features[:: 1 + len(features) * len(table) // MAX_CELLS]
        self._means[1:] = self.values(sample, self.every[1:]).mean(axis=1)

    def values(self, features: Floats, which: Ints) -> Floats:
        """(atoms, rows)."""
        values = np.ascontiguousarray(self.scaling.straight(features).T)[self.column[which]]
        for kind in (SQUARE, BEND, STEP, BUMP):
            at = np.flatnonzero(self.kind[which] == kind)
            knots, widths = self._knot[which[at], None], self._width[which[at], None]
            past = values[at] - knots
            if kind == SQUARE:
                values[at] = past**2
            elif kind == BEND:
                values[at] = np.maximum(np.where(knots < 0, -past, past), 0)
            elif kind == STEP:
                values[at] = past > 0
            else:
                values[at] = np.exp(-0.5 * np.minimum((past / widths) ** 2, 100))
        values -= self._means[which, None]
        values[which == ONE] = 1.0
        return values

    def terms(self, features: Floats, terms: Ints) -> Floats:
        """(terms, rows), from each term's three atoms."""
        used = np.union1d(terms, [ONE])
        return _products(self.values(features, used), np.searchsorted(used, terms))


def _products(values: Floats, terms: Ints) -> Floats:
    """Each term's values, from those of atoms of which the first is `ONE`."""
    products = values[terms[:, 2]]
    for factor in (1, 0):
        if (terms[:, factor] != ONE).any():
            products *= values[terms[:, factor]]
    return products


def _alone(atoms: Ints) -> Ints:
    """Each atom as a term. A term's atoms are sorted, so that it has one spelling."""
    return np.column_stack([np.full((len(atoms), 2), ONE), atoms])


class Penalties(NamedTuple):
    """How much of a selection to keep, and what to add to it under a ridge penalty."""

    price: float = 1.0  # the multiple of its price that a term must gain
    smooth: float = np.inf  # on the bumps of columns that were found to be curved
    straight: float = np.inf  # on the straight columns that were not selected


@dataclass(frozen=True, eq=False)
class Terms:
    """A fitted sum of terms."""

    atoms: Atoms
    terms: Ints
    intercept: float
    slopes: Floats
    limits: tuple[float, float]  # of the fitted values, as products grow fast outside the data
    logistic: bool = False

    def predict(self, features: Floats) -> Floats:
        index = np.clip(self.intercept + self.slopes @ self.atoms.terms(features, self.terms), *self.limits)
        return expit(index) if self.logistic else index


class Effects(NamedTuple):
    """What is fitted freely beside the terms, in place of an intercept."""

    remove: Callable[[Floats], Floats]  # (k, rows) -> their weighted least-squares residuals
    n_parameters: int


class Stepwise:
    """The terms that one training set selects, in order, ready to be fitted under any `Penalties`."""

    def __init__(
        self, atoms: Atoms, features: Floats, target: Floats, weights: Floats, effects: Effects | None = None
    ) -> None:
        self._atoms, self._target, self._weights = atoms, target, weights
        # A sample of the rows would break up the blocks that share an effect.
        stride = 1 + len(target) // max(MAX_CELLS // len(atoms.every), 1500) if effects is None else 1
        path = _select(atoms, features[::stride], target[::stride], weights[::stride], effects)
        self._path = path
        # Beside the selected terms: the straight columns, and the bumps of each column with a selected curve.
        is_curve = (path.terms[:, 1] == ONE) & (atoms.kind[path.terms[:, 2]] != LINE)
        curved = np.where(is_curve, atoms.column[path.terms[:, 2]], -1)
        bumps = np.flatnonzero((atoms.kind == BUMP) & np.isin(atoms.column, curved))
        self._terms = np.vstack([path.terms, _alone(bumps), _alone(atoms.lines)])
        # Which penalty each term bears, and the step of the path after which it is in use.
        self._group = np.repeat([0, 1, 2], [len(curved), len(bumps), len(atoms.lines)])
        first_curve = [curved.tolist().index(column) for column in atoms.column[bumps]]
        self._step = np.concatenate([np.arange(len(curved)), first_curve, np.full(len(atoms.lines), -1)])
        self._columns = atoms.terms(features, self._terms)
        self._means, self._mean = self._columns @ weights / weights.sum(), weights @ target / weights.sum()
        remove, root = (effects or _intercept(weights)).remove, np.sqrt(weights)
        x = remove(self._columns) * root
        self._gram, self._cross = x @ x.T, x @ (remove(target[None])[0] * root)

    def _ridge(self, penalties: Penalties) -> tuple[Ints, Floats]:
        """The positions of the terms in use, and the penalty on each."""
        n_kept = first_least(
            1 + np.cumsum(np.append(0, penalties.price * self._path.prices - self._path.gains))
        )
        each = np.array([SELECTED_PENALTY, penalties.smooth, penalties.straight])[self._group]
        used = np.flatnonzero(np.isfinite(each) & (self._step < n_kept))
        return used, each[used]

    def _solve(self, used: Ints, ridge: Floats) -> tuple[float, Floats, tuple[float, float]]:
        slopes = np.zeros(len(self._terms))
        slopes[used] = np.linalg.solve(self._gram[np.ix_(used, used)] + np.diag(ridge), self._cross[used])
        intercept = float(self._mean - self._means @ slopes)
        return intercept, slopes, _limits(intercept + slopes @ self._columns)

    def held_out_loss(
        self, features: Floats, target: Floats, weights: Floats
    ) -> Callable[[Penalties], float]:
        columns = self._atoms.terms(features, self._terms)

        known: dict[bytes, float] = {}  # many settings give the same fit

        def loss(penalties: Penalties) -> float:
            used, ridge = self._ridge(penalties)
            if (key := used.tobytes() + ridge.tobytes()) not in known:
                intercept, slopes, limits = self._solve(used, ridge)
                known[key] = float(weights @ (np.clip(intercept + slopes @ columns, *limits) - target) ** 2)
            return known[key]

        return loss

    def linear(self, penalties: Penalties) -> Terms:
        used, ridge = self._ridge(penalties)
        intercept, slopes, limits = self._solve(used, ridge)
        return Terms(self._atoms, self._terms[used], intercept, slopes[used], limits)

    def logistic(self, penalties: Penalties) -> Terms:
        """Logistic regression on the terms that least squares chose, with the matching ridge penalties."""
        from sklearn.linear_model import LogisticRegression

        used, ridge = self._ridge(penalties)
        if not len(used) or np.ptp(self._target) == 0:
            return Terms(self._atoms, self._terms[:1], float(self._mean), np.zeros(1), (0.0, 1.0))
        # Dividing a column by √λ turns the model's one penalty into λ. The floor guards against separation.
        scale = np.sqrt(np.maximum(ridge * self._mean * (1 - self._mean), 1.0))
        model = LogisticRegression(solver="newton-cholesky", tol=1e-3)
        model.fit(self._columns[used].T / scale, self._target, sample_weight=self._weights)
        intercept, slopes = float(model.intercept_[0]), model.coef_[0] / scale
        limits = _limits(intercept + slopes @ self._columns[used])
        return Terms(self._atoms, self._terms[used], intercept, slopes, limits, logistic=True)


def _limits(fitted: Floats) -> tuple[float, float]:
    """The range of the fitted values, widened by half of it each way."""
    margin = np.ptp(fitted) / 2
    return float(fitted.min() - margin), float(fitted.max() + margin)


def _intercept(weights: Floats) -> Effects:
    shares = weights / weights.sum()
    return Effects(lambda values: values - (values @ shares)[:, None], 1)


class _Path(NamedTuple):
    terms: Ints  # (steps, 3)
    prices: Floats
    gains: Floats  # the rise in twice the log likelihood, which is about t²
    residuals: Floats  # times the roots of the weights


class _Pool(NamedTuple):
    terms: Ints
    prices: Floats
    columns: Floats  # (terms, rows): net of the effects, times the roots of the weights, of length one


def _select(
    atoms: Atoms, features: Floats, target: Floats, weights: Floats, effects: Effects | None
) -> _Path:
    remove, n_parameters = effects or _intercept(weights)
    values, root, freedom = atoms.values(features, atoms.every), np.sqrt(weights), len(target) - n_parameters

    def pool_of(terms: Ints, prices: Floats, raw: Floats) -> _Pool:
        columns = remove(raw) * root
        lengths = np.sqrt(np.einsum("ij,ij->i", columns, columns))
        varies = lengths**2 > DEPENDENT * np.maximum(raw**2 @ weights, TIE)
        return _Pool(terms, prices, columns / np.where(varies, lengths, np.inf)[:, None])

    # A column's curves resemble one another, and count as about a third as many rivals.
    n_rivals = np.where(atoms.kind[1:] == LINE, len(atoms.lines), len(atoms.every) / 3)
    pool = pool_of(_alone(atoms.every[1:]), _price(n_rivals), values[1:])
    y = remove(target[None])[0] * root
    path = _Path(pool.terms[:0], pool.prices[:0], pool.prices[:0], y)
    for round_ in range(MAX_ROUNDS):
        terms, prices = _screen(atoms, values, path, root)
        known = set(map(tuple, pool.terms.tolist()))
        is_new = np.array([term not in known for term in map(tuple, terms.tolist())], dtype=bool)
        found = pool_of(terms[is_new], prices[is_new], _products(values, terms[is_new]))
        t_squared = (found.columns @ path.residuals) ** 2 * freedom
        if round_ and not (t_squared > found.prices * (path.residuals @ path.residuals)).any():
            break
        pool = _Pool._make(np.concatenate(pair) for pair in zip(pool, found, strict=True))
        # Starting afresh drops the terms that only stood in for a product now in the pool.
        path = _forward(pool, y, freedom)
    return path


def _price(n_rivals: ArrayLike) -> Floats:
    return 2 * np.log(np.maximum(n_rivals, 3.0))


def _forward(pool: _Pool, y: Floats, freedom: int) -> _Path:
    """Add the term whose gain most exceeds its price, by Gram-Schmidt, until none is worth the lowest."""
    most = min(MAX_TERMS, freedom // 5)
    basis, chosen, gains = np.empty((most, len(y)), dtype=np.float64), list[int](), []
    residuals, left, cross = y.copy(), np.ones(len(pool.terms)), pool.columns @ y
    for step in range(most):
        if (total := residuals @ residuals) <= TIE * (y @ y):
            break
        t_squared = cross**2 / np.where(left > DEPENDENT, left, np.inf) / total * (freedom - step)
        worthwhile = t_squared > LOWEST_PRICE * pool.prices
        if not worthwhile.any():
            break
        best = first_least(np.where(worthwhile, pool.prices - t_squared, np.inf) - freedom)
        direction = pool.columns[best] - (basis[:step] @ pool.columns[best]) @ basis[:step]
        basis[step] = direction = direction / np.linalg.norm(direction)
        along, overlap = direction @ residuals, pool.columns @ direction
        residuals -= along * direction
        cross -= along * overlap
        left -= overlap**2
        chosen.append(best)
        gains.append((freedom - step) * np.log(total / max(residuals @ residuals, TIE * total)))
    return _Path(pool.terms[chosen], pool.prices[chosen], np.array(gains), residuals)


def _screen(atoms: Atoms, values: Floats, path: _Path, root: Floats) -> tuple[Ints, Floats]:
    """The products that correlate best with the residuals, and their prices."""
    lines, scores = _alone(atoms.lines), path.residuals * root
    # A factor of a product shows in the residuals' size, even if it has no effect of its own.
    squares, sizes = values[atoms.lines] ** 2, np.abs(path.residuals) - np.abs(path.residuals).mean()
    promise = (squares @ sizes) ** 2 / np.maximum(np.einsum("ij,ij->i", squares, squares), TIE)
    promise[np.isin(atoms.column[atoms.lines], atoms.column[path.terms[path.terms != ONE]])] = np.inf
    affordable = MAX_SCREENED // len(scores)

    def leading(count: float) -> Ints:
        return lines[_largest(promise + 2 * TIE, max(int(count), 1))]

    few = leading(np.sqrt(affordable / len(lines) / 2))[:, 2]
    first, second = np.triu_indices(len(few), 1)
    # A selected term may gain a factor, and a selected product may swap one for a better curve.
    strong = path.terms[path.gains > path.prices]
    factors = np.unique(strong[strong[:, 1] != ONE])
    selected = np.vstack([_alone(factors[factors != ONE]), strong[strong[:, 0] == ONE]])
    blocks = [
        (leading(affordable / len(lines)), atoms.lines),
        (np.column_stack([np.full(len(first), ONE), few[first], few[second]]), atoms.lines),
        (leading(affordable / len(atoms.every) / 2), atoms.every[1 + len(lines) :]),
        (selected[: max(affordable // len(atoms.every), 1)], atoms.every[1:]),
    ]
    terms, prices = [lines[:0]], [np.empty(0)]
    for parents, children in blocks:
        if len(parents) and len(children):
            left, right = _products(values, parents) * scores, values[children[0] : children[-1] + 1]
            # A robust t², so that a product cannot lead by fitting one outlier.
            t_squared = (left @ right.T) ** 2 / np.maximum(left**2 @ (right**2).T, TIE)
            parent, child = np.divmod(_largest(t_squared.ravel(), SHORTLIST), len(children))
            terms.append(np.sort(np.column_stack([parents[parent, 1:], children[child]]), axis=1))
            prices.append(np.full(len(parent), _price(max(t_squared.size / 2, len(lines) ** 2 / 2))))
    unique, positions = np.unique(np.vstack(terms), axis=0, return_index=True)
    return unique, np.concatenate(prices)[positions]
