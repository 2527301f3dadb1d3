"""Commands that keep a ledger healthy."""

TITLE = "Upkeep"
# Each command, and the module here that registers it.
COMMANDS = {
    "token": "tokens",
    **dict.fromkeys(("storage", "consumer", "archive", "snapshot"), "maintenance"),
    **dict.fromkeys(("verify", "backup", "restore"), "audit"),
}
