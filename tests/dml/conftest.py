import numpy as np
import pandas as pd
import pytest


def _simulate(n=400, seed=0):
    """Confounded data in which `d` and `dose` each have an effect of 1."""
    rng = np.random.default_rng(seed)
    x1, x2, noise = rng.normal(size=(3, n))
    z = rng.random(n) < 1 / (1 + np.exp(-0.5 * x1))
    d = 0.5 * x1 + 2 * z - 1 + rng.normal(size=n) > 0
    dose = x2 + z + rng.normal(size=n)
    return pd.DataFrame(
        {
            "y": d + dose + x1 + x2 + noise,
            "d": d * 1,
            "dose": dose,
            "z": z * 1,
            "x1": x1,
            "x2": x2,
            "w": rng.uniform(0.2, 3, n),
            "site": rng.integers(n // 4, size=n),
        }
    )


@pytest.fixture(scope="session")
def simulate():
    return _simulate


@pytest.fixture
def df():
    return _simulate()
