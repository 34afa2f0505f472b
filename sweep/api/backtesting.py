"""Reading a backtest: what `sweep.report`, `sweep.measure` and `sweep.forecast` share for one."""

from collections.abc import Sequence

import xarray as xr

from ..backtests.record import Backtest
from ..clusters.worker_choice import Where
from ..driver.jobs.inquiries import work_out
from ..inference.questions import Subject
from ..store.problems import Store


def backtest_of(chosen: Sequence[Subject], where: Where) -> tuple[Backtest, xr.Dataset]:
    """Give the whole backtest that some problems belong to, and its forecasts for their places and dates."""
    store, by_group = Store(chosen[0].ledger.files.shown), {one.ledger.files.group: one for one in chosen}
    subjects = [by_group.get(group) or Subject(store.ledger(group)) for group in store.current_groups]
    backtest = Backtest(subjects, store.root)
    work_out(backtest.asked, where)
    origins = [one.ledger.manifest.origin for one in chosen if one.ledger.manifest.origin]
    places, labels = {one.place for one in origins}, {one.label for one in origins}
    return backtest, backtest.dataset.sel(
        place=[one for one in backtest.places if one in places],
        origin=[one.label for one in backtest.origins if one.label in labels],
    )
