"""The one list of schemes, and of kinds of record."""

from posfee_engine.ledger.records import Record, SettingChange, Transfer
from posfee_engine.rules.book.balances import BalanceAdjustment
from posfee_engine.rules.book.executions import Execution
from posfee_engine.rules.book.marks import MarkSet, MarkSkipped
from posfee_engine.rules.book.positions import PositionSet
from posfee_engine.rules.rounds.charges import RateStep
from posfee_engine.rules.rounds.funding import Funding
from posfee_engine.rules.rounds.liquidation import BalanceReset, Liquidation
from posfee_engine.rules.rounds.position_fee import PositionFee
from posfee_engine.rules.rounds.reversal import ChargeReversal, RoundReversal
from posfee_engine.rules.rounds.schedules import ScheduleSlot
from posfee_engine.rules.schemes.liquidity.closings import LiquidityPayout
from posfee_engine.rules.schemes.liquidity.market import (
    CommitmentChange,
    LiquidityStatus,
    StakeBelowTarget,
)
from posfee_engine.rules.schemes.liquidity.scheme import Liquidity
from posfee_engine.rules.schemes.minority.cycle import MatchingCycle
from posfee_engine.rules.schemes.minority.orders import OrderFee
from posfee_engine.rules.schemes.minority.scheme import MinorityRebates
from posfee_engine.rules.schemes.trade_fees.collection import TradeFee
from posfee_engine.rules.schemes.trade_fees.scheme import TradeFees
from posfee_engine.rules.seam import Scheme

# The seam asks them in this order.
SCHEMES: tuple[type[Scheme], ...] = (TradeFees, MinorityRebates, Liquidity)

_RECORDS: tuple[type[Record], ...] = (
    *(PositionFee, Funding, RateStep, Execution, BalanceReset, Liquidation),
    *(BalanceAdjustment, PositionSet, Transfer, MarkSet, SettingChange),
    *(TradeFee, OrderFee, MatchingCycle),
    *(CommitmentChange, LiquidityStatus, StakeBelowTarget, LiquidityPayout),
    *(MarkSkipped, RoundReversal, ChargeReversal, ScheduleSlot),
)
# By the name that entries store.
RECORD_KINDS = {records.kind.name: records.kind for records in _RECORDS}
