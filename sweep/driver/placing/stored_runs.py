"""Finding a plan's runs among those that a group has, when a method's defaults may have been edited in between.

A run's id is a hash of the options that differ from their defaults, so editing a default leaves the id and changes its
meaning. Runs are therefore matched by the values that they ran with.
"""

from dataclasses import replace

from ...base.streams import digest
from ...plan.planner import Plan
from ...plan.runs import Run, Setting, run_id
from ...store.format.ledger import Ledger


def as_stored(plan: Plan, ledger: Ledger) -> list[Run]:
    """The plan's runs, in order. Those of a stored setting take its id and labels, and no other takes its id."""

    def content(setting: Setting) -> str:
        own = {key: value for key, value in setting.values.items() if key not in plan.model_option_names}
        return digest([setting.method, own, setting.model_options, setting.sweep_seed])

    stored = {id(run.setting): run.setting for run in ledger.manifest.runs if ledger.record(run).stored}.values()
    by_key, by_content = {one.key(): one for one in stored}, {content(one): one for one in stored}

    def settled(new: Setting) -> Setting:
        if old := by_key.get(new.key()):
            own = {key: value for key, value in new.values.items() if key not in plan.model_option_names}
            edited = {key: value for key, value in own.items() if old.values.get(key, value) != value}
            if not edited:
                return replace(old, values={**new.values, **old.values})
            if content(new) not in by_content:
                return settled(replace(new, method_options={**new.method_options, **edited}))
        return by_content.get(content(new), new)

    settings = {identity: settled(one) for identity, one in {id(run.setting): run.setting for run in plan.runs}.items()}
    keys = {identity: setting.key() for identity, setting in settings.items()}
    return [
        replace(run, id=run_id(keys[id(run.setting)], run.repeat), setting=settings[id(run.setting)])
        for run in plan.runs
    ]
