"""The sweep file that a reader was given: its plan for each stored problem, and how that differs from the store."""

from collections.abc import Sequence

from ...inference.questions import Subject
from ...plan.planner import Plan, make_plans
from ...store.format.ledger import Ledger
from ...store.problems import Store, with_shared_names
from ...sweepfile.reading import Source
from .matching import Matcher
from .same_model import ModelJudge

STALE_DATA = (
    "The data have changed since {store} was fitted, so this answer is for the data as they were. "
    "Use `sweep run {file}` first."
)


def subjects_of(ledgers: Sequence[Ledger], file: Source | None) -> list[Subject]:
    """Join each problem to its plan in a sweep file, if there is one."""
    if file is None:
        return [Subject(ledger) for ledger in ledgers]
    plans, current = make_plans(file), set(Store(ledgers[0].files.shown).current_groups)
    by_name, subjects = {plan.file.problem: plan for plan in plans}, []
    for ledger in with_shared_names(ledgers, [plans[0].file.content.names.model_dump()]):
        plan = _plan_for(ledger, by_name.get(ledger.manifest.problem), plans)
        is_latest = ledger.files.group in current and (plan.file.problem == ledger.manifest.problem or not plans[1:])
        subjects.append(Subject(ledger, plan, tuple(_differences(ledger, plan, is_latest))))
    return subjects


def _plan_for(ledger: Ledger, named: Plan | None, plans: Sequence[Plan]) -> Plan:
    """Find the plan that is for the model of a stored problem, and refuse one with another constraint."""
    manifest, store = ledger.manifest, ledger.files.shown
    plan = next((one for one in [named, *plans] if one and one.model.label == manifest.model), None)
    if plan is None:
        raise plans[0].file.error("model", f"is {plans[0].model.label}, and {store} was made with {manifest.model}")
    if manifest.constraint and (plan.box, Matcher(ModelJudge(plan)).constraint) != (
        manifest.ranges,
        manifest.constraint,
    ):
        cause = f"the box or the constraint is not the one that {store} was made with"
        raise plan.file.error("model.allowed", f"{cause}; use `sweep run` first")
    return plan


def _differences(ledger: Ledger, plan: Plan, is_latest: bool) -> list[str]:
    """Say what the file now asks that the store has not been fitted to. An earlier problem is known to differ."""
    manifest, notes, file = ledger.manifest, [], plan.file.path
    if (plan.model_options, plan.model.fixed) != (manifest.model_options, manifest.fixed):
        notes.append(
            f"The options or fixed parameters in {file} are not the store's, and this answer uses the store's. Use "
            "--set for a what-if, or `sweep run` to fit the changed model."
        )
    if is_latest and plan.box != manifest.ranges:
        notes.append(
            f"The priors in {file} are not the store's, and this answer uses the store's. Use `sweep run` first."
        )
    if is_latest and not Matcher(ModelJudge(plan)).has_data_of(manifest):
        notes.append(STALE_DATA.format(store=ledger.files.shown, file=file))
    return notes
