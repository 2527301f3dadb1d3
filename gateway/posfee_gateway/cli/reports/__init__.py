"""Commands that read the ledger."""

TITLE = "Reports"
# Each command, and the module here that registers it.
COMMANDS = {
    "state": "state",
    "account": "state",
    "report": "report",
    "records": "records",
    "export": "exports",
}
