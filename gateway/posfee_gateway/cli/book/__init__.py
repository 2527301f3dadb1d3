"""Commands that change the book."""

TITLE = "The book"
# Each command, and the module here that registers it.
COMMANDS = {
    "import": "imports",
    **dict.fromkeys(("asset", "instrument", "mark"), "markets"),
    **dict.fromkeys(("deposit", "withdraw", "position", "trade"), "accounts"),
    "transfer": "transfers",
}
