"""aFun with one of its parts switched off, as a plug-in for ablation.toml."""

from unittest.mock import patch

import numpy as np
from sweep.methods.functional.afun import AFun, AFunOptions

from sweep import Batch

PARTS = {
    "nothing": {},
    "distrust": {"moves.DISTRUST": 0.0},
    "curvature": {"emulator.CURVED_DIRECTIONS": 0},
    "corrected seeds": {"moves.FRESH_SHARE": 1.0},
    "kinship": {"weighing.KINSHIP": 0.0},
    "record of lenders": {"weighing.RECORD_POWER": 0.0},
    "record of place and kind": {"track_record.POWER": 0.0},
    "late descent": {"afun.LEAST_DESCENT": 0.0},
    "seed discount": {"picking.SAME_SEED_DISCOUNT": 1.0},
    "crowding": {"picking.CROWD_BONUS": 0.0},
    "scouts": {"scouting.FIRST_SHARE": 0.0, "scouting.LAST_SHARE": 0.0},
}


class Ablated(AFun):
    class Options(AFunOptions):
        without: str = "nothing"

    def ask(self, rng: np.random.Generator) -> Batch | None:
        changes = PARTS[self.options.without].items()
        patches = [patch(f"sweep.methods.functional.{name}", value) for name, value in changes]
        for one in patches:
            one.start()
        try:
            return super().ask(rng)
        finally:
            patch.stopall()
