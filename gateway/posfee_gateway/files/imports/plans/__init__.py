"""For each kind: check its rows against the ledger, and work out which are still to be sent."""

from posfee_gateway.files.imports.job import Job, Plan
from posfee_gateway.files.imports.plans import balances, markets, positions, trades

PLANNERS = {
    "assets": markets.plan_creations,
    "instruments": markets.plan_creations,
    "marks": markets.plan_marks,
    "balances": balances.plan,
    "positions": positions.plan,
    "trades": trades.plan,
}


def plan_of(job: Job) -> Plan:
    plan = PLANNERS[job.kind.name](job)
    job.problems.raise_any()
    return plan
