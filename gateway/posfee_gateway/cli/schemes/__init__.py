"""Commands of the fee schemes other than rounds."""

TITLE = "Other fee schemes"
# Each command, and the module here that registers it.
COMMANDS = {
    "trade-fees": "trade_fees",
    "minority-rebates": "minority_rebates",
    "liquidity": "liquidity",
}
