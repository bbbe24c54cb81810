import numpy as np
import pandas as pd
import pytest


def simulate(random, project="simulated_product", defects=300, periods=24, events=None):
    """Users and reports of one product, defect by defect and user by user.

    Office users meet each defect at the rate 0.0001 a period, and plant users four times as often.
    Maintenance removes the defects reported so far, and a version adds 150.
    """
    events = {7: "maintenance", 13: "version", 19: "maintenance"} if events is None else events
    users = {"office": 300, "plant": 80}
    live, made, known = np.arange(defects), defects, set()
    usage, reports = [], []
    for time in range(1, periods + 1):
        event = events.get(time, "")
        if event:
            live = np.setdiff1d(live, list(known))
        if event == "version":
            live, made = np.append(live, made + np.arange(150)), made + 150
        for stratum, strike, joining in (("office", 1e-4, 20), ("plant", 4e-4, 5)):
            users[stratum] += random.poisson(joining)
            count = random.poisson(strike * len(live) * users[stratum])
            struck, who = random.choice(live, count), random.integers(users[stratum], size=count)
            known.update(struck)
            usage.append((project, stratum, time, users[stratum], event))
            reports += [
                (project, stratum, time, f"{stratum[0]}{user}", f"D{defect}")
                for user, defect in zip(who, struck, strict=True)
            ]
    return (
        pd.DataFrame(usage, columns=["project", "stratum", "time", "users", "event"]),
        pd.DataFrame(reports, columns=["project", "stratum", "time", "user", "defect"]),
        len(live),
    )


@pytest.fixture(scope="session")
def product():
    return simulate
