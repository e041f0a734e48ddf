"""Simulated villages with a known effect, calibrated to the figures that the paper reports.

Taken from the paper: the number of villages and how many lie in the state without an effect, each state's
mean effect, and a first stage that averages 0.196 and is larger in that state. With these the pooled effect
is 0.172. The map and the way in which the effect varies within a state are invented, after the paper's
description.
"""

import numpy as np
import pandas as pd

STATES = pd.DataFrame(
    {
        "villages": [4300, 1700, 1389, 2607],
        "effect": [0.301, 0.292, 0.232, -0.069],
        "first_stage": [0.18, 0.18, 0.18, 0.241],
        "west": [0, 400, 400, 0],
        "south": [0, 0, 400, 400],
    },
    index=["A", "B", "C", "D"],
)
SIDE = 400  # of a state's square, in km
TOWNS = {"km_to_10k": 200, "km_to_100k": 24, "km_to_500k": 6}
BANDWIDTH = 84


def simulate_villages(rng: np.random.Generator) -> pd.DataFrame:
    home = STATES.loc[STATES.index.repeat(STATES["villages"])].reset_index(names="state")
    n = len(home)
    place = home[["west", "south"]].to_numpy() + rng.uniform(0, SIDE, (n, 2))
    km = {
        name: np.linalg.norm(place[:, None] - rng.uniform(0, 2 * SIDE, (count, 2)), axis=2).min(axis=1)
        for name, count in TOWNS.items()
    }
    had_bus = rng.random(n) < 0.25
    # A road brings a bus only where none ran before, and most often a short ride from a city.
    pull = pd.Series(~had_bus * (0.5 + np.exp(-(((km["km_to_100k"] - 40) / 35) ** 2))))
    effect = home["effect"] * pull / pull.groupby(home["state"]).transform("mean")
    population = rng.integers(-BANDWIDTH + 1, BANDWIDTH, n)
    # Favoured villages get a road on either side of the threshold, and are likelier to get a bus anyway.
    favour = rng.random(n)
    road = favour > 0.74 - 0.0003 * population - home["first_stage"] * (population >= 0)
    chance = 0.1 + 0.35 * had_bus + 0.1 * favour + effect * road
    return pd.DataFrame(
        {
            "outcome": (rng.random(n) < chance) * 1.0,
            "road": road * 1.0,
            "population": population * 1.0,
            "state": home["state"],
            "bus_2001": np.where(had_bus, "yes", "no"),
            **km,
            "longitude": place[:, 0],
            "latitude": place[:, 1],
            "true_effect": effect,
        }
    )
