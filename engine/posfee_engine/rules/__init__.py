"""The rules: pure functions from a ledger, a command and a time to an entry."""
