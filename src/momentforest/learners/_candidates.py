"""The models that the default learner blends, each tuned on held-out rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, lasso_path

from momentforest.core.types import Bools, Floats, Ints
from momentforest.learners.products.bins import Bins, learn_bins
from momentforest.learners.products.folds import MAX_ROWS
from momentforest.learners.products.search import Problem, search
from momentforest.learners.products.terms import Sum
from momentforest.learners.scaling import Scaling
from momentforest.learners.smooth import process
from momentforest.learners.smooth.inputs import learn_inputs
from momentforest.learners.stepwise import Atoms, Penalties, Stepwise, first_least

MAX_TREE_LEVELS = 250  # scikit-learn's boosting takes 255; rarer levels count as missing
MAX_LINEAR_CELLS = 8_000_000  # rows × columns from which the linear candidates learn: 64 MB a copy
# Grids from which the held-out rows choose. Each runs from the simplest fit to nearly no restraint.
RIDGE_PENALTIES = np.logspace(4, -1, 11)
STEPWISE_GRIDS = {
    "price": (16.0, 6.0, 3.0, 2.0, 1.4, 1.0, 0.75, 0.5),
    "smooth": (np.inf, 100.0, 20.0, 4.0, 1.0),
    "straight": (np.inf, 3000.0, 300.0, 30.0),
}


class Part(NamedTuple):
    features: Floats
    target: Floats
    weights: Floats


class Candidate(Protocol):
    def predict(self, features: Floats) -> Floats: ...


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


@dataclass(frozen=True, eq=False)
class Searched:
    bins: Bins
    found: Sum
    logistic: bool

    def predict(self, features: Floats) -> Floats:
        index = self.found.evaluate(self.bins.locate(features, self.found.columns), np.ones((1, 1)))[:, 0]
        return expit(index) if self.logistic else index


@dataclass(frozen=True, eq=False)
class Smoothed:
    member: process.Member
    mean: float
    spread: float
    bounds: tuple[float, float]

    def predict(self, features: Floats) -> Floats:
        return np.clip(self.mean + self.spread * self.member.functions(features)[:, 0], *self.bounds)


def fit_smooth_candidates(
    splits: list[tuple[Part, Part]], scaling: Scaling, binary: bool, seed: int
) -> dict[str, list[Candidate]]:
    """Each kind of model but boosting, fitted to the first part of every split and tuned on the second.

    One setting serves all splits, so that it is chosen on every row.
    """
    problems = [_LeastSquares(train, test, scaling, seed) for train, test in splits]
    candidates: dict[str, list[Candidate]] = {
        "constant": [Constant(float(np.average(train.target, weights=train.weights))) for train, _ in splits]
    }
    for name, find_path in (("ridge", _LeastSquares.ridge_path), ("additive", _LeastSquares.lasso_path)):
        paths = [find_path(problem) for problem in problems]
        best = first_least(sum(problem.losses(path) for problem, path in zip(problems, paths, strict=True)))
        penalty = RIDGE_PENALTIES[best] if name == "ridge" else 1.0
        candidates[name] = [
            problem.logistic(path[:, best] != 0, penalty) if binary else problem.linear(path[:, best])
            for problem, path in zip(problems, paths, strict=True)
        ]
    candidates["products"] = _stepwise([(each.train, each.test) for each in problems], scaling, binary)
    return candidates


def _stepwise(splits: list[tuple[Part, Part]], scaling: Scaling, binary: bool) -> list[Candidate]:
    atoms = Atoms(scaling, splits[0][0].features)
    fits = [Stepwise(atoms, *train) for train, _ in splits]
    losses = [fit.held_out_loss(*test) for fit, (_, test) in zip(fits, splits, strict=True)]
    best = Penalties()
    for name, grid in STEPWISE_GRIDS.items():
        options = [best._replace(**{name: value}) for value in grid]
        best = options[first_least([sum(loss(option) for loss in losses) for option in options])]
    return [fit.logistic(best) if binary else fit.linear(best) for fit in fits]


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
        """Lasso slopes, then least squares on each set that it selects, as shrunken slopes can bias DML."""
        n_rows = len(self.y)
        norms = np.sqrt(np.maximum(np.diag(self.gram), 1.0))
        gram, cross = self.gram / np.outer(norms, norms), self.cross / norms
        # A column enters when its t statistic passes the penalty. The first lets in next to nothing, and
        # the last most columns, or fewer where rows are scarce.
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
        model = ridge_logit(strength, solver="newton-cholesky", tol=1e-3)
        model.fit(self.columns[:, selected], self.train.target, sample_weight=self.train.weights)
        slopes[selected] = model.coef_[0]
        return Additive(self.scaling, model.intercept_[0] - self.means @ slopes, slopes, logistic=True)


def ridge_logit(strength: float, **options: Any) -> LogisticRegression:
    """From scikit-learn 1.10 on, the penalty is `alpha`; before, it is the inverse of `C`."""
    model = LogisticRegression(**options)
    return model.set_params(**({"alpha": strength} if hasattr(model, "alpha") else {"C": 1 / strength}))


def _at_most(part: Part, n_rows: int, seed: int) -> Part:
    if len(part.target) <= n_rows:
        return part
    rows: Ints = np.random.default_rng(seed).choice(len(part.target), n_rows, replace=False)
    return Part(*(values[rows] for values in part))


def _common_levels(features: Floats, scaling: Scaling) -> Floats:
    is_label = np.arange(features.shape[1]) >= len(scaling.numbers)
    return np.where(is_label & (features >= MAX_TREE_LEVELS), np.nan, features)


def search_products(train: Part, _: Part, scaling: Scaling, binary: bool, seed: int) -> Searched:
    """The forest's sum of products, which needs no held-out rows."""
    features, target, weights = _at_most(train, MAX_ROWS, seed)
    bins = learn_bins(features, _n_levels(scaling))
    problem = Problem(bins.locate(features), np.ones((1, len(target))), target, weights, logit=binary)
    return Searched(bins, search(problem, bins, seed), binary)


def _n_levels(scaling: Scaling) -> Ints:
    return np.array([0] * len(scaling.numbers) + [*map(len, scaling.levels.values())])


def gaussian_process(train: Part, _: Part, scaling: Scaling, binary: bool, seed: int) -> Candidate:
    """The forest's Gaussian process. A chance stays a twentieth of the way from either end to its mean."""
    features, target, weights = _at_most(train, process.MAX_ROWS, seed)
    mean, spread = float(np.average(target, weights=weights)), float(target.std())
    if not spread or (inputs := learn_inputs(features, _n_levels(scaling))) is None:
        return Constant(mean)
    problem = process.Problem.of_mean(features, (target - mean) / spread, weights, None)
    member, sums, _worth = process.settle(process.learn_shape(problem, inputs, seed), problem)
    bounds = (mean / 20, 1 - (1 - mean) / 20) if binary else (-np.inf, np.inf)
    return Smoothed(member.solved([sums]), mean, spread, bounds)


def boost(train: Part, test: Part, scaling: Scaling, binary: bool, seed: int) -> Boosted:
    """Trees grow with the data, and boosting stops when the held-out loss does.

    The settings are scikit-learn's, scaled down for tables of a few thousand rows. None is finely tuned.
    """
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
