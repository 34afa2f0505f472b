"""Which questions a sweep asks of its runs as they end: their scores, and the answers of its fits."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ..compare.scoring import Scorer, budgets_to_score
from ..fits.asking import is_asked_for, questions_of_fit
from ..inference.questions import Asked, Subject
from ..inference.searches import is_fit, is_ranked
from ..store.problems import Names, contests_in, find_problems, problems_in
from ..sweepfile.schema import Goal
from .jobs.attempt import Attempt
from .placing.reconcile import Placement


class Examiner:
    """Follows the problems that one `sweep run` works on.

    With `shows_fits`, every fit gets a posterior if that is quick. With `writes_page`, it gets all that its page shows.
    """

    def __init__(self, placements: Sequence[Placement], names: Names, shows_fits: bool, writes_page: bool) -> None:
        self._placements = {one.ledger.files.group: one for one in placements}
        self._shows_fits, self._writes_page = shows_fits, writes_page
        views = [one for one in problems_in(find_problems([one.ledger for one in placements], names)) if is_ranked(one)]
        self._among, self._are_fits = len(views), all(map(is_fit, views))
        self._under_way: set[tuple[str, str]] = set()
        self._chosen: dict[str, set[str]] = defaultdict(set)
        for contest in contests_in([one for one in views if one.manifest.goal is Goal.MATCH]):
            self._are_fits &= len(contest) == 1
            for view in contest:
                self._chosen[view.files.group].add(view.variant)

    def at_start(self, attempts: Iterable[Attempt]) -> Asked:
        """Give the questions about what is stored already, and is not about to be changed by these attempts."""
        self._under_way = {(one.writer.ledger.files.group, one.run.id) for one in attempts}
        return [one for group in list(self._chosen) for one in self._about(group, None)]

    def follow(self, ended: Iterable[Attempt]) -> Asked:
        """Give the questions that these runs allow, now that they are over and stored."""
        ids = defaultdict(set)
        for attempt in ended:
            ids[attempt.writer.ledger.files.group].add(attempt.run.id)
            self._under_way.discard((attempt.writer.ledger.files.group, attempt.run.id))
        return [one for group, own in ids.items() for one in self._about(group, own)]

    def _about(self, group: str, ids: set[str] | None) -> Asked:
        placement, asked = self._placements[group], Asked()
        if not (placement.ledger.manifest.score or self._are_fits):
            return asked
        for ledger in (one for one in problems_in([placement.ledger]) if one.variant in self._chosen[group]):
            subject, manifest = Subject(ledger, placement.plan), ledger.manifest
            rows = ledger.rows(only_planned=True) if ids is None else sorted(manifest.row_of[one] for one in ids)
            rows = [row for row in rows if ledger.keeps(row) and (group, manifest.runs[row].id) not in self._under_way]
            if manifest.score:
                scorer, budgets_of = Scorer(subject), budgets_to_score(ledger)
                done = (row for row in rows if ledger.state(manifest.runs[row]) == "done")
                asked += [one for row in done for one in scorer.asked(row, budgets_of(manifest.runs[row]))]
            is_over = self._are_fits and not any((group, run.id) in self._under_way for run in ledger.planned)
            if rows and is_over and (self._shows_fits or is_asked_for(subject)):
                asked += questions_of_fit(subject, self._among, self._writes_page)
        return asked
