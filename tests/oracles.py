"""Textbook formulas with dense matrices, too slow for the library."""

import numpy as np


def bell_mccaffrey(regressors, residuals, weights, clusters):
    """CR2's covariance, and each coefficient's degrees of freedom for independent, equally noisy rows."""
    root = np.sqrt(np.asarray(weights, float))
    x, e = np.asarray(regressors, float) * root[:, None], np.asarray(residuals) * root
    lever = np.linalg.pinv(x).T
    maker = np.eye(len(x)) - x @ lever.T
    columns = []
    for cluster in np.unique(clusters):
        own = np.asarray(clusters) == cluster
        values, vectors = np.linalg.eigh(maker[np.ix_(own, own)])
        vectors = vectors[:, values > 1e-9]
        columns.append((own, vectors / np.sqrt(values[values > 1e-9]) @ vectors.T @ lever[own]))
    sums = np.array([e[own] @ restored for own, restored in columns])
    freedom = []
    for term in range(min(x.shape[1], 3)):
        forms = np.array([maker[:, own] @ restored[:, term] for own, restored in columns])
        values = np.linalg.eigvalsh(forms @ forms.T)
        freedom.append(values.sum() ** 2 / (values**2).sum())
    return sums.T @ sums, np.array(freedom)
