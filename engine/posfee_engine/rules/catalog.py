"""Every kind of record, by the name that entries store."""

from posfee_engine.ledger.records import SETTING_CHANGE, TRANSFER
from posfee_engine.rules.book.balances import BALANCE_ADJUSTMENT
from posfee_engine.rules.book.executions import EXECUTION
from posfee_engine.rules.book.markets import MARK_SET
from posfee_engine.rules.book.positions import POSITION_SET
from posfee_engine.rules.rounds.charges import RATE_STEP
from posfee_engine.rules.rounds.funding import FUNDING
from posfee_engine.rules.rounds.liquidation import BALANCE_RESET, LIQUIDATION
from posfee_engine.rules.rounds.position_fee import POSITION_FEE
from posfee_engine.rules.schemes.liquidity.closings import LIQUIDITY_PAYOUT
from posfee_engine.rules.schemes.liquidity.market import (
    COMMITMENT_CHANGE,
    LIQUIDITY_STATUS,
    STAKE_BELOW_TARGET,
)
from posfee_engine.rules.schemes.minority.cycle import MATCHING_CYCLE
from posfee_engine.rules.schemes.minority.orders import ORDER_FEE
from posfee_engine.rules.schemes.trade_fees.collection import TRADE_FEE

RECORD_KINDS = {
    kind.name: kind
    for kind in (
        *(POSITION_FEE, FUNDING, RATE_STEP, EXECUTION, BALANCE_RESET, LIQUIDATION),
        *(BALANCE_ADJUSTMENT, POSITION_SET, TRANSFER, MARK_SET, SETTING_CHANGE),
        *(TRADE_FEE, ORDER_FEE, MATCHING_CYCLE),
        *(COMMITMENT_CHANGE, LIQUIDITY_STATUS, STAKE_BELOW_TARGET, LIQUIDITY_PAYOUT),
    )
}
