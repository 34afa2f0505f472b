"""The verdict over several problems, in words: who comes first, and where it loses."""

from ...compare.across_problems import LOSS, TIE, WIN, AcrossProblems
from ...compare.metric import HIGHER
from ...errors import plural, told_apart
from .verdicts import interval, lead_in, listed


def answer_across(across: AcrossProblems) -> list[str]:
    """Give the opening paragraphs of a report on several problems."""
    if not across.counted:
        return ["There is no overall ranking, because no problem has both a match and a scored run of every method."]
    best, leads = across.overall.iloc[0], across.leads.iloc[: len(across.ranked) - 1]
    metric = across.overall_metric
    score, ends = metric.shown(best.score), interval(best.low, best.high, metric)
    if not across.is_relative:
        mean = f"Its mean {metric.name} is {score}{ends}."
    elif across.metric.ideal == HIGHER:
        mean = f"On average it scores {score} of the best method's score on each{ends}."
    else:
        mean = f"On average the best method's {metric.name} on each is {score} of its own{ends}."
    lead = lead_in(leads, int(leads.repeats.iloc[0]), metric)
    opening = f"{best.method} comes first over {plural(len(across.counted), 'problem')}. {mean} {lead}"
    return [opening, _where(across, best.method)]


def _where(across: AcrossProblems, winner: str) -> str:
    table = across.by_problem
    own, score_of = table[table.method == winner], table.set_index(["problem", "method"]).score
    wins, ties, losses = (own[own.result == result] for result in (WIN, TIE, LOSS))
    sentences = [f"It beats every other method on {len(wins)} of {plural(len(own), 'problem')}."]
    places = []
    for row in losses.itertuples():
        rival = next(
            one.name for one in across.comparisons[row.problem].ranked if across.beats(row.problem, one.name, winner)
        )
        own_score, theirs = map(across.metric.shown, (row.score, score_of[row.problem, rival]))
        places.append(f"on {row.problem} to {rival} ({own_score} against {theirs})")
    sentences.append(f"It loses {listed(places)}." if places else "No method beats it by more than chance on any.")
    if len(ties):
        sentences.append(f"On {listed(told_apart(ties.problem))} it cannot be told from at least one other.")
    return " ".join(sentences)


def notes_across(across: AcrossProblems) -> list[str]:
    return [f"{name} is left out of the overall score, because {why}." for name, why in across.left_out.items()]
