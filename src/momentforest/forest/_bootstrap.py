"""The forest's bootstrap: small forests regrown under exchangeable weights, with the centring held.

A row's standard error is the draws' root mean square distance from its estimate, so it holds:

- Noise. The variance of half-samples about their mean is that of the whole sample.
- Bias. Shrinkage's bias goes as 1/n, so it doubles in a half-sample, and the draws' mean lies one bias away
  from the estimate (Quenouille's argument).
- Doubt about the shape. Each draw takes one version of the blend, and one set of products, by their chances.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError
from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats
from momentforest.data.encoding import Encoding
from momentforest.data.tables import as_frame
from momentforest.forest.components.blend import Predictor, relearner
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.training import Training
from momentforest.moments.pooled import Derived, PooledFit, evaluate
from momentforest.resampling import Jackknife, Scheme
from momentforest.resampling.intervals import critical_value, normal_critical, normal_table, standardize
from momentforest.storage.saving import Saveable

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill [0, 1) evenly, however many there are
MAX_DRAWS = 10_000  # each is a forest; a 99.9% band needs 5,000
_BLOCK = 2_000_000  # draws × rows × terms held at once


def least_freedom(pooled: PooledFit) -> float:
    """The degrees of freedom that the clusters leave; NaN if some term has no standard error at all."""
    if np.isnan(pooled.covariance).any():
        return np.nan
    return np.inf if pooled.freedom is None or pooled.n_clusters is None else float(pooled.freedom.min())


def cautions(training: Training, pooled: PooledFit, published: bool) -> Iterator[str]:
    """Where row intervals are known to mislead."""
    if np.isnan(least_freedom(pooled)):
        yield "An arm or term rests on one row or cluster, so no row can have a standard error."
    if training.design.crossing is not None:
        yield (
            "Row intervals resample only one dimension of the clusters. They are too short if the "
            "treatment and the errors are both correlated along the other; averages allow for both."
        )
    if not published and (training.kind == "nonlinear" or training.rows.scale.layout.n_instruments):
        yield (
            "Row intervals of an instrumented or nonlinear model leave out variation that is too faint for "
            "the forest to find, and can then cover well under their level. Prefer averages by group."
        )


def undersmooth(
    training: Training, options: Options, n_jobs: int, shrinkage: Shrinkage | None
) -> tuple[Engine, Shrinkage | None]:
    """The problem that draws solve: shrunk less, so that intervals allow for what tuning removed.

    A contrast shrunk by s has a sampling variance in s², but a posterior variance in s.
    """
    engine = training.engine(options, n_jobs, noise_power=0.5)
    return engine, shrinkage and shrinkage._replace(shares=np.sqrt(shrinkage.shares))


def draw_forests(
    engine: Engine, fitted: Predictor, scheme: Scheme, n_draws: int, seed: int, shrinkage: Shrinkage | None
) -> tuple[Predictor, ...]:
    """The forest's bootstrap: for each draw, weigh the units at random and grow the whole forest again."""
    relearn = relearner(engine, fitted, shrinkage)

    def draw(number: int) -> Predictor:
        key = subkey(seed, "bootstrap", number)
        weights = _draw_weights(scheme, engine.space.n_units, np.random.default_rng(key))
        resample = _under(engine, scheme, weights)
        return relearn(replace(resample, key=key), (0.5 + number * _GOLDEN) % 1).for_prediction()

    return tuple(map_threads(draw, range(n_draws), engine.n_jobs, "Bootstrapping"))


def _draw_weights(scheme: Scheme, n_units: int, rng: np.random.Generator) -> Floats:
    """Weights that leave at least the two units that a tree needs."""
    for _ in range(100):
        weights = scheme.draw(n_units, rng)
        if np.count_nonzero(weights) >= 2:
            break
    return weights


def _under(engine: Engine, scheme: Scheme, weights: Floats) -> Engine:
    """The problem under these weights. In subsampled trees a unit stays in one half, however heavy."""
    if (
        engine.options.sampling == "bootstrap"
        and (weights % 1 == 0).all()
        and not isinstance(scheme, Jackknife)
    ):
        return _expand(engine, weights.astype(np.int64))
    rows = np.flatnonzero(weights[engine.space.units])
    return engine.take(rows, weights[engine.space.units[rows]])


def _expand(engine: Engine, copies: np.ndarray) -> Engine:
    """The paper's resample, in which each copy of a row or cluster is a unit of its own."""
    space = engine.space
    counts = copies[space.units]
    rows = np.repeat(np.arange(len(space)), counts)
    engine = engine.take(rows)
    if space.clusters is None:
        return engine
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    clusters = (np.cumsum(copies) - copies)[space.clusters[rows]] + copy
    return replace(engine, space=replace(engine.space, clusters=clusters))


@dataclass(frozen=True, eq=False)
class ForestBootstrap(Saveable, Printable):
    """Regrown forests, from which any row gets a standard error: the result of `fit.bootstrap`.

    Attributes
    ----------
    terms : tuple of str
    scheme
        The law of the weights.
    c : float
        The scheme's constant, by which deviations are divided.
    seed : int
    """

    terms: tuple[str, ...]
    scheme: Scheme
    c: float
    seed: int
    _encoding: Encoding
    _estimate: Predictor
    _draws: tuple[Predictor, ...]
    _bias_weight: float  # of the draws' mean distance from the estimate: 1, or 0 in the paper
    _n_jobs: int
    #: The least degrees of freedom of a pooled term; NaN if the data give none a standard error.
    _freedom: float | None

    @property
    def n_draws(self) -> int:
        return len(self._draws)

    @property
    def n_trees(self) -> int:
        """In each draw."""
        return len(self._draws[0].trees.sizes)

    def _blocks(
        self, new: pd.DataFrame, derive: Mapping[str, Derived] | None
    ) -> Iterator[tuple[Floats, Floats]]:
        """Block by block: (rows, terms) estimates and their (draws, rows, terms) deviations."""
        values = self._encoding.encode(new)
        size = max(_BLOCK // (self.n_draws * len(self.terms)), 1)

        def block(first: int) -> tuple[Floats, Floats]:
            part = values[first : first + size]
            theta = np.stack([each.predict(part, self._n_jobs) for each in (self._estimate, *self._draws)])
            if derive is not None:
                rows = [evaluate(derive, self.terms, row) for row in theta.reshape(-1, len(self.terms))]
                theta = np.reshape(rows, (len(theta), len(part), len(derive)))
            centre = theta[1:].mean(axis=0)
            return theta[0], (theta[1:] - centre) / self.c + self._bias_weight * (centre - theta[0])

        return map_threads(block, range(0, max(len(values), 1), size), self._n_jobs, "Intervals")

    @property
    def _widening(self) -> float:
        """Resampling a few clusters understates the noise, by about as much as ignoring Student's t does."""
        return float(critical_value(0.95, self._freedom)) / normal_critical(0.95)

    def _se(self, deviations: Floats) -> Floats:
        return self._widening * np.sqrt(
            (deviations**2).sum(axis=0) / (self.n_draws - (self._bias_weight == 0))
        )

    @one_blas_thread
    def tidy(
        self,
        new: pd.DataFrame,
        level: float = 0.95,
        simultaneous: bool = False,
        derive: Mapping[str, Derived] | None = None,
    ) -> pd.DataFrame:
        """One line per row of `new` and term: row, term, estimate, se, lower, upper and p_value.

        Parameters
        ----------
        new : DataFrame
        level : float
        simultaneous : bool
            Widen the intervals to cover all these rows and terms at once. The p-values stay pointwise.
        derive : dict, optional
            Named functions of a row's parameters, which they receive by term, to report in their place.
        """
        new = as_frame(new)
        critical, terms = normal_critical(level), self.terms if derive is None else tuple(derive)
        estimates, errors, largest = [], [], np.zeros(self.n_draws)
        for estimate, deviations in self._blocks(new, derive):
            estimates.append(estimate.ravel())
            errors.append(self._se(deviations).ravel())
            if simultaneous and estimate.size:
                t = np.abs(standardize(deviations.reshape(self.n_draws, -1), errors[-1] / self._widening))
                largest = np.maximum(largest, t.max(axis=1))
        if simultaneous:
            critical = max(critical, self._simultaneous(largest, level))
        names = np.tile(np.array(terms, dtype=object), len(new))
        table = normal_table(names, np.concatenate(estimates), np.concatenate(errors), critical=critical)
        table.insert(0, "row", new.index.to_flat_index().repeat(len(terms)))
        return table

    def _simultaneous(self, largest: Floats, level: float) -> float:
        """The quantile of the largest t, with each draw judged by the standard errors of the others."""
        n = self.n_draws
        if (n + 1) * (1 - level) < 1 - 1e-9:
            raise InputError(
                f"A {level:.1%} band needs more than {n} draws; raise `n_draws` to {round(5 / (1 - level))}."
            )
        left_out = largest * np.sqrt((n - 1) / np.maximum(n - largest**2, 1.0))
        return float(np.sort(left_out)[-int((n + 1) * (1 - level) + 1e-9)])

    @one_blas_thread
    def difference(self, first: pd.DataFrame, second: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        """The mean prediction over the rows of `first` minus that over `second`, for each term."""
        means = []
        for rows in map(as_frame, (first, second)):
            if not len(rows):
                raise InputError("Each side of a difference needs at least one row.")
            sums = [np.concatenate([e[None], d]).sum(axis=1) for e, d in self._blocks(rows, None)]
            means.append(np.sum(sums, axis=0) / len(rows))
        contrast = means[0] - means[1]
        return normal_table(self.terms, contrast[0], self._se(contrast[1:]), level)

    def summary(self) -> str:
        facts = {
            "Scheme": repr(self.scheme),
            "Draws": self.n_draws,
            "Trees in each": self.n_trees,
            "Seed": self.seed,
        }
        return summarize(
            "Bootstrap of a moment forest", facts, notes=["tidy(new) gives each row's interval."]
        )
