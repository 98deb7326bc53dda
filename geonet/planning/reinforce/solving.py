"""Put the question to its utility's solver, and have the simulator confirm the answer."""

from typing import NamedTuple

from geonet.planning.reinforce.question import Verdict, WorkQuestion
from geonet.planning.reinforce.worked import Worked
from geonet.solvers.core.limits import Clock
from geonet.solvers.plant.problem import Proposal


class WorkAnswer(NamedTuple):
    proposal: Proposal
    cost: float
    done: Worked
    after: Verdict


def answer(question: WorkQuestion, clock: Clock) -> WorkAnswer:
    """Each simulator's library is imported only for its own utility."""
    if question.prospect.model.utility == "power":
        from geonet.planning.reinforce.power import propose
    else:
        from geonet.planning.reinforce.pipes import propose
    proposal, cost = propose(question, clock)
    done = question.worked(proposal.work)
    return WorkAnswer(proposal, cost, done, question.verdict(done, clock))
