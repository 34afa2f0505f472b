"""What a problem's runs are for: to fit the model, or to compare ways of searching."""

from ..plan.traits import Traits
from ..store.format.ledger import Ledger
from ..sweepfile.schema import Goal


def traits_in(ledger: Ledger, only_planned: bool = True) -> list[Traits]:
    """Give what each of a problem's methods declares of itself."""
    names = dict.fromkeys(ledger.manifest.runs[row].setting.method for row in ledger.rows(only_planned))
    return list(map(ledger.manifest.traits, names))


def seeks_posterior(ledger: Ledger) -> bool:
    """Tell whether any method that the sweep file asks for spends its budget on the posterior."""
    return any(one.gives_posterior for one in traits_in(ledger))


def is_ranked(ledger: Ledger) -> bool:
    """Whether a problem has searches to rank, and does not only feed `sweep calibrate` or `sweep emulate`."""
    manifest = ledger.manifest
    if manifest.goal is not Goal.MATCH:
        return manifest.goal is Goal.FRONT
    return bool(manifest.score or manifest.family) or not all(one.only_prepares for one in traits_in(ledger))


def is_fit(ledger: Ledger, only_planned: bool = True) -> bool:
    """Tell whether a problem has nothing to compare.

    It then has a single search, or unscored searches of one method whose simulations all serve one posterior.
    """
    manifest = ledger.manifest
    if manifest.goal is not Goal.MATCH:
        return False
    if len(ledger.rows(only_planned)) == 1:
        return True
    traits = traits_in(ledger, only_planned)
    are_pooled = all(one.gives_posterior and not one.has_own_posterior for one in traits)
    return are_pooled and len(traits) <= 1 and not manifest.score


def has_a_match(ledger: Ledger) -> bool:
    """Tell whether any simulation that a reader can see has worked."""
    runs = (ledger.manifest.runs[row] for row in ledger.shown_rows() + ledger.inherited_rows())
    return any(ledger.visible(run) > ledger.record(run).failed for run in runs)
