"""Working out the answers that a reader asks for and the store lacks."""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...base import interrupts
from ...clusters.cluster_file import read_cluster_file
from ...clusters.worker_choice import Where, core_count
from ...futures.task import Workplace
from ...inference.questions import Asked
from ...plan.planner import Plan
from ...simulators.sources import Sources
from ...store.format.files import local_stand_in
from .dispatch import Dispatcher, Limits
from .progress import Progress
from .recording import PrintingLog


def workplace_of(plans: Sequence[Plan]) -> Workplace:
    """Give one workplace for all of a sweep's problems, so that a runner can serve any of them."""
    hashes = {name: stamp for plan in plans for name, stamp in plan.sources.hashes.items()}
    sources = Sources(plans[0].file.folder if plans else Path.cwd(), hashes)
    return Workplace(uuid.uuid4().hex, sources, any(plan.uses_folder for plan in plans))


def work_out(asked: Asked, where: Where = Where()) -> None:  # noqa: B008
    """Answer the questions that have no stored answer. Unless a cluster is named, this machine's cores do that."""
    if not asked:
        return
    store = local_stand_in(asked[0][0].ledger.files.shown)  # Logs go beside it.
    plans = list({id(subject.plan): subject.plan for subject, _ in asked if subject.plan}.values())
    workplace, progress = replace(workplace_of(plans), uses_folder=bool(plans)), Progress()
    dispatcher = Dispatcher(workplace, progress, PrintingLog(store), Limits())
    dispatcher.queue([], asked)
    if not dispatcher.has_work:
        return
    cluster_file = read_cluster_file(where.cluster, store) if where.cluster else None
    if cluster_file:
        cluster_file.check_scheduler_is_here()
    with interrupts.deferred() as check_interrupt, progress:
        if where.is_local:
            dispatcher.run_here(where.workers or core_count(), check_interrupt)
            return
        with where.start(cluster_file, dispatcher.answering.left, progress.say) as cluster:
            dispatcher.run(cluster, check_interrupt)
