import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def _survey():
    rng, n = np.random.default_rng(0), 1200
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["x1", "x2", "z1", "z2", "z3"])
    data["village"], data["year"] = rng.integers(60, size=n), rng.integers(7, size=n)
    data["region"] = rng.choice(list("abcd"), n)
    data["weight"], data["r"] = rng.uniform(0.2, 3, n), rng.uniform(-1, 1, n)
    data["w"], data["arm"] = rng.integers(2, size=n), rng.choice(["cash", "control", "food"], n)
    error = rng.normal(size=n) * (1 + 0.5 * data.x1.abs()) + rng.normal(size=60)[data.village]
    data["d"] = data.z1 + 0.5 * data.z2 + 0.3 * data.x1 + 0.5 * error + rng.normal(size=n)
    data["d2"] = data.z3 - 0.5 * data.z2 + rng.normal(size=n)
    data["takeup"] = (rng.uniform(size=n) < 0.15 + 0.7 * (data.r >= 0)) * 1
    data["y"] = 1 + 2 * data.w + data.x1 - 0.5 * data.x2 + 0.7 * data.d + error
    data["y2"] = 2 * data.takeup + np.sin(3 * data.r) + data.r**2 * (data.r > 0) + 0.3 * error
    data["choice"] = (0.3 + data.x1 - 0.5 * data.x2 + rng.logistic(size=n) > 0) * 1
    data["visits"] = rng.poisson(data.weight * np.exp(0.2 + 0.4 * data.x1))
    return data.assign(one=1.0)


@pytest.fixture
def survey(_survey):
    """Simulated rows with a column for every role, and errors that are heteroskedastic and clustered."""
    return _survey.copy()


@pytest.fixture(
    params=[(None, None), ("weight", None), ("weight", "village")], ids=["plain", "weights", "clusters"]
)
def sampling(request):
    return dict(zip(("weights", "cluster"), request.param, strict=True))
