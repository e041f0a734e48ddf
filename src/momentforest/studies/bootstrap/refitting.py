"""The bootstrap that the theorem makes unnecessary: learning the nuisances again in every draw."""

import numpy as np

from momentforest.core.types import Floats, Ints


def refitted_draws(x: Floats, y: Floats, d: Floats, folds: Ints, weights: Floats) -> Floats:
    """Per-fold PLR under each row of (draws, n) `weights`, which the least-squares nuisances share.

    This equals one `DML.fit` for each draw. Least squares lets all draws share the rows' cross-products.
    """
    columns = np.column_stack([np.ones(len(x)), x, y, d])
    k = columns.shape[1]
    products = (columns[:, :, None] * columns[:, None, :]).reshape(len(x), -1)
    inside = np.stack([weights[:, folds == fold] @ products[folds == fold] for fold in np.unique(folds)])
    inside = inside.reshape(-1, len(weights), k, k)
    outside = inside.sum(axis=0) - inside
    slopes = np.linalg.solve(outside[..., :-2, :-2], outside[..., :-2, -2:])
    # These two combinations of the columns are the residuals of y and of d.
    contrasts = np.concatenate([-slopes, np.broadcast_to(np.eye(2), (*slopes.shape[:2], 2, 2))], axis=2)
    moments = contrasts.swapaxes(2, 3) @ inside @ contrasts
    return (moments[..., 0, 1] / moments[..., 1, 1]).mean(axis=0)
