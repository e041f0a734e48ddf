"""The models that the default learner blends, each tuned on held-out rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, lasso_path

from momentforest.core.types import Bools, Floats, Ints

MAX_TREE_LEVELS = 250  # scikit-learn's boosting takes 255; rarer levels count as missing
MAX_LINEAR_CELLS = 8_000_000  # rows × columns from which the linear candidates learn
RIDGE_PENALTIES = np.logspace(4, -1, 11)


class Part(NamedTuple):
    features: Floats
    target: Floats
    weights: Floats


class Candidate(Protocol):
    def predict(self, features: Floats) -> Floats: ...


class Scaling:
    """Standardises numbers, recodes labels by frequency, and expands both for the linear models."""

    def __init__(self, raw: Floats, is_label: Bools) -> None:
        present = [column[~np.isnan(column)] for column in raw.T]
        varies = [len(values) > 0 and (np.ptp(values) > 0 or len(values) < len(raw)) for values in present]
        self.numbers = np.flatnonzero(varies & ~is_label)
        self.levels = {int(j): _by_frequency(present[j]) for j in np.flatnonzero(varies & is_label)}
        numbers = [present[j] for j in self.numbers]
        self.centre = np.array([values.mean() for values in numbers])
        self.spread = np.array([values.std() or 1.0 for values in numbers])
        scaled = [(values - values.mean()) / (values.std() or 1.0) for values in numbers]
        self.low, self.high = (np.array([end(values) for values in scaled]) for end in (np.min, np.max))
        self.gappy = np.flatnonzero([len(values) < len(raw) for values in numbers])
        # Bends at quantiles: more where rows are plentiful, none where even straight lines are too many.
        n_knots = int(np.clip(len(raw) // (4 * max(len(numbers), 1)), 0, 3 if len(raw) < 2000 else 7))
        shares = np.arange(1, n_knots + 1) / (n_knots + 1)
        knots = [
            (j, knot)
            for j, values in enumerate(scaled)
            for knot in np.unique(np.quantile(values, shares, method="lower"))
            if self.low[j] < knot < self.high[j]
        ]
        self.bent, self.knots = (
            np.array([j for j, _ in knots], dtype=int),
            np.array([knot for _, knot in knots]),
        )
        self.n_straight = len(numbers) + len(self.gappy) + sum(map(len, self.levels.values()))

    def transform(self, raw: Floats) -> Floats:
        """Numbers first, then label codes; NaN stays. Rounding makes the result blind to shifts and units."""
        labels = [_positions(raw[:, j], levels) for j, levels in self.levels.items()]
        return np.column_stack([np.round((raw[:, self.numbers] - self.centre) / self.spread, 10), *labels])

    def expand(self, features: Floats) -> Floats:
        """`n_straight` columns of numbers, gap flags and level indicators; then the bends."""
        numbers, labels = np.split(features, [len(self.numbers)], axis=1)
        # A line is followed only a little past the data it was fitted to.
        filled = np.clip(np.nan_to_num(numbers), self.low - 1, self.high + 1)
        indicators = [
            codes[:, None] == np.arange(len(levels))
            for codes, levels in zip(labels.T, self.levels.values(), strict=True)
        ]
        past = filled[:, self.bent] - self.knots
        bends = np.maximum(np.where(self.knots < 0, -past, past), 0)  # outward, so less like the line itself
        return np.column_stack([filled, np.isnan(numbers[:, self.gappy]), *indicators, bends])


def _by_frequency(values: Floats) -> Floats:
    levels, counts = np.unique(values, return_counts=True)
    return levels[np.argsort(-counts, kind="stable")]


def _positions(values: Floats, levels: Floats) -> Floats:
    order = np.argsort(levels)
    nearest = order[np.searchsorted(levels, values, sorter=order).clip(max=len(levels) - 1)]
    return np.where(levels[nearest] == values, nearest, np.nan)


@dataclass(frozen=True, eq=False)
class Constant:
    mean: float

    def predict(self, features: Floats) -> Floats:
        return np.full(len(features), self.mean)


@dataclass(frozen=True, eq=False)
class Additive:
    scaling: Scaling
    intercept: float
    slopes: Floats  # one for each expanded column
    logistic: bool

    def predict(self, features: Floats) -> Floats:
        index = self.intercept + self.scaling.expand(features) @ self.slopes
        return expit(index) if self.logistic else index


@dataclass(frozen=True, eq=False)
class Boosted:
    model: Any
    scaling: Scaling

    def predict(self, features: Floats) -> Floats:
        features = _common_levels(features, self.scaling)
        if hasattr(self.model, "predict_proba"):
            return self.model.predict_proba(features)[:, 1]
        return self.model.predict(features)


def fit_candidates(
    splits: list[tuple[Part, Part]], scaling: Scaling, binary: bool, seed: int
) -> dict[str, list[Candidate]]:
    """Each kind of model, fitted to the first part of every split and tuned on the second."""
    problems = [_LeastSquares(train, test, scaling, seed) for train, test in splits]
    candidates: dict[str, list[Candidate]] = {
        "constant": [Constant(float(np.average(train.target, weights=train.weights))) for train, _ in splits]
    }
    for name, find_path in (("ridge", _LeastSquares.ridge_path), ("additive", _LeastSquares.lasso_path)):
        paths = [find_path(problem) for problem in problems]
        # One penalty for all splits, so that it is chosen on every row.
        best = int(
            np.argmin(sum(problem.losses(path) for problem, path in zip(problems, paths, strict=True)))
        )
        penalty = RIDGE_PENALTIES[best] if name == "ridge" else 1.0
        candidates[name] = [
            problem.logistic(path[:, best] != 0, penalty) if binary else problem.linear(path[:, best])
            for problem, path in zip(problems, paths, strict=True)
        ]
    candidates["boosting"] = [_boost(train, test, scaling, binary, seed) for train, test in splits]
    return candidates


class _LeastSquares:
    """One split's expanded columns, centred and weighted, with their cross-products."""

    def __init__(self, train: Part, test: Part, scaling: Scaling, seed: int) -> None:
        most = max(MAX_LINEAR_CELLS // (scaling.n_straight + len(scaling.knots)), 1000)
        train, test = _at_most(train, most, seed), _at_most(test, most, seed)
        columns = scaling.expand(train.features)
        self.scaling, self.train, self.test = scaling, train, test
        self.means = np.average(columns, axis=0, weights=train.weights)
        self.mean = float(np.average(train.target, weights=train.weights))
        self.columns = columns - self.means
        self.held_columns = scaling.expand(test.features) - self.means
        root = np.sqrt(train.weights)
        self.x, self.y = self.columns * root[:, None], (train.target - self.mean) * root
        self.gram, self.cross = self.x.T @ self.x, self.x.T @ self.y

    def ridge_path(self) -> Floats:
        """(columns, penalties) slopes on the straight columns."""
        straight = slice(self.scaling.n_straight)
        values, vectors = np.linalg.eigh(self.gram[straight, straight])
        path = np.zeros((len(self.cross), len(RIDGE_PENALTIES)))
        path[straight] = vectors @ (
            (self.cross[straight] @ vectors)[:, None] / (values[:, None] + RIDGE_PENALTIES)
        )
        return path

    def lasso_path(self) -> Floats:
        """Lasso slopes, then least squares on each set that it selects: shrinkage is bias for DML."""
        n_rows = len(self.y)
        norms = np.sqrt(np.maximum(np.diag(self.gram), 1.0))
        gram, cross = self.gram / np.outer(norms, norms), self.cross / norms
        # Penalties in units of a t statistic, from "everything is noise" to where noise is let in.
        lowest = 0.03 if n_rows > 10 * len(cross) else 0.3
        penalties = np.geomspace(0.7 * np.sqrt(n_rows), lowest, 16) * self.y.std() / n_rows
        _, path, _ = lasso_path(
            np.asfortranarray(self.x / norms), self.y, alphas=penalties, precompute=gram, Xy=cross, tol=1e-3,
            max_iter=20_000, check_input=False,
        )  # fmt: skip
        refitted = np.zeros_like(path)
        for step, selected in enumerate(path.T != 0):
            system = gram[np.ix_(selected, selected)] + np.eye(selected.sum()) / n_rows
            refitted[selected, step] = np.linalg.solve(system, cross[selected])
        return np.hstack([path, refitted]) / norms[:, None]

    def losses(self, path: Floats) -> Floats:
        return self.test.weights @ (self.held_columns @ path + (self.mean - self.test.target)[:, None]) ** 2

    def linear(self, slopes: Floats) -> Additive:
        return Additive(self.scaling, float(self.mean - self.means @ slopes), slopes, logistic=False)

    def logistic(self, selected: Bools, penalty: float) -> Additive:
        """Logistic regression on the columns that least squares chose, with the matching ridge penalty."""
        slopes = np.zeros(len(selected))
        if not selected.any() or np.ptp(self.train.target) == 0:
            return self.linear(slopes)
        strength = max(penalty * self.mean * (1 - self.mean), 1.0)
        model = LogisticRegression(C=1 / strength, solver="newton-cholesky", tol=1e-3)
        model.fit(self.columns[:, selected], self.train.target, sample_weight=self.train.weights)
        slopes[selected] = model.coef_[0]
        return Additive(self.scaling, model.intercept_[0] - self.means @ slopes, slopes, logistic=True)


def _at_most(part: Part, n_rows: int, seed: int) -> Part:
    if len(part.target) <= n_rows:
        return part
    rows: Ints = np.random.default_rng(seed).choice(len(part.target), n_rows, replace=False)
    return Part(*(values[rows] for values in part))


def _common_levels(features: Floats, scaling: Scaling) -> Floats:
    is_label = np.arange(features.shape[1]) >= len(scaling.numbers)
    return np.where(is_label & (features >= MAX_TREE_LEVELS), np.nan, features)


def _boost(train: Part, test: Part, scaling: Scaling, binary: bool, seed: int) -> Boosted:
    """Trees grow with the data, and boosting stops when the held-out loss does."""
    n_rows, n_columns = train.features.shape
    known, held = _common_levels(train.features, scaling), _common_levels(test.features, scaling)
    known[:, np.isnan(known).all(axis=0)] = 0.0  # a column of nothing but gaps cannot be binned
    weighted = np.ptp(train.weights) > 0
    model = (HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor)(
        learning_rate=0.15,
        max_iter=500,
        max_leaf_nodes=int(np.clip(np.sqrt(n_rows) / 8, 5, 48)),
        min_samples_leaf=int(np.clip(n_rows // 30, 5, 20)),
        l2_regularization=1.0,
        max_bins=255 if n_rows > 5000 or scaling.levels else 63,
        categorical_features=np.arange(n_columns) >= len(scaling.numbers) if scaling.levels else None,
        early_stopping=True,
        n_iter_no_change=6,
        tol=2e-4 * train.target.var(),
        random_state=seed,
    )
    model.fit(
        known, train.target, sample_weight=train.weights if weighted else None,
        X_val=held, y_val=test.target, sample_weight_val=test.weights if weighted else None,
    )  # fmt: skip
    return Boosted(model, scaling)
