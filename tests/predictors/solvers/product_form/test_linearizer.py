"""Newton's method must reach the fixed points that the published iterations reach by plain substitution."""

import numpy as np
import pytest

from tests.support.separable_models import means, random_model


def core(demand, users, think, shifts):
    """Chandy and Neuse's Core. `shifts` is [station, whose share, whose job left]."""
    fewer = users[:, None] - np.eye(len(users))
    shares = np.full_like(demand, 1 / len(demand))
    for _ in range(500):
        residence = demand * (1 + ((shares[:, :, None] + shifts) * fewer).sum(axis=1))
        shares = residence / (think + residence.sum(axis=0))
    return shares, residence.sum(axis=0)


@pytest.mark.parametrize(("method", "rounds"), [("schweitzer", 0), ("linearizer", 3)])
@pytest.mark.parametrize("seed", range(3))
def test_against_plain_substitution(seed, method, rounds):
    tables = random_model(seed, closed=3, stations=4, plain=True)
    for part in tables["classes"].values():
        part["users"] += 2
    demand = np.array([list(station["demand"].values()) for station in tables["stations"].values()])
    users, think = np.array([[part["users"], part["think"]] for part in tables["classes"].values()]).T
    shifts = np.zeros((4, 3, 3))
    for _ in range(rounds):
        whole = core(demand, users, think, shifts)[0]
        shifts = np.stack([core(demand, users - one, think, shifts)[0] - whole for one in np.eye(3)], axis=-1)
    found = [each.response_time for each in means(tables, method).classes.values()]
    assert found == pytest.approx(core(demand, users, think, shifts)[1], rel=1e-7)
