"""Counting units by arm. A comparison is no better known than its worse known side."""

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.inference._leverage import Restored, Units, in_regression, orthonormal

#: With several arms, a score compares those whose rows' Riesz weights are at least a tenth of the largest.
COMPARED = 0.01


class Arms:
    """The regression in each arm that a regression of doubly robust scores stands for.

    `lever` (rows, coefficients) is that of the scores' regression, and `riesz` is (rows, scores).
    """

    def __init__(self, arms: Ints, lever: Floats, regressors: Floats, riesz: Floats, weights: Floats) -> None:
        root, present = np.sqrt(weights)[:, None], np.unique(arms)
        pooled = orthonormal(regressors * root)
        along = pooled.T @ (lever / root)
        sizes = np.array([(riesz[arms == arm] ** 2).mean(axis=0) for arm in present])
        compared = (sizes >= COMPARED * sizes.max(axis=0)) | (len(present) <= 2)
        bases = [orthonormal(pooled * (arms == arm)[:, None]) for arm in present]
        self.basis, self.weights = np.hstack(bases), weights
        self.lever = np.zeros((len(arms), riesz.shape[1] * lever.shape[1]))
        #: The share of each term that some arm does not identify, as where a group has no treated row.
        self.absent = np.zeros(self.lever.shape[1])
        for arm, basis, used in zip(present, bases, compared, strict=True):
            overlap = pooled.T @ basis
            own = np.linalg.lstsq(overlap, along)[0]
            self.lever += np.kron(used, basis @ own * root) * (1 if arm else -1)
            self.absent += np.kron(used, ((along - overlap @ own) ** 2).sum(axis=0) / (along**2).sum(axis=0))

    def limit(self, overall: Restored, units: Units, influence: Floats, noisy: Floats) -> Restored:
        """No more degrees of freedom than the arms leave, under their lever or the scores' `noisy` one."""
        noise = np.divide(influence, noisy, out=np.zeros_like(influence), where=noisy != 0)
        by_term = [
            in_regression(
                units, np.column_stack([own, scored]), residual[:, None], self.basis, self.weights, ()
            )
            for own, scored, residual in zip(self.lever.T, noisy.T, noise.T, strict=True)
        ]
        freedom = np.minimum(overall.freedom, [each.freedom.min() for each in by_term])
        return Restored(
            overall.sums, freedom, overall.unseen + self.absent + [each.unseen[0] for each in by_term]
        )
