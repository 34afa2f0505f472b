"""Deaths and costs of a response to an SEIR outbreak. The prices, like the rates, are illustrative."""

import numpy as np
from sweep.models.seir import SEIR

DAYS, POPULATION = 365, 100_000
CAMPAIGN_DAYS, DOSE_PRICE, COURSE_PRICE = 150, 40, 3000
MODEL = SEIR(SEIR.Options(days=DAYS, population=POPULATION))


def simulate(vaccination: float, treatment: float, seed: int) -> dict[str, float]:
    beta = np.random.default_rng(seed).lognormal(np.log(0.3), 0.12)  # The environment, which nobody controls.
    rates = {"beta": beta, "to_asymptomatic": 0.1, "to_presymptomatic": 0.2, "treatment": treatment}
    series = MODEL.forecast(rates | {"vaccination": vaccination}, seed, DAYS, CAMPAIGN_DAYS, {"vaccination": 0.0})
    doses = POPULATION * -np.expm1(-vaccination * CAMPAIGN_DAYS)
    cost = DOSE_PRICE * doses + COURSE_PRICE * treatment * series["admissions"][-1]
    return {"deaths": series["deaths"][-1], "cost": cost / 1e6}
