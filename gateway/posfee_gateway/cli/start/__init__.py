"""Commands that start something."""

TITLE = "Start"
# Each command, and the module here that registers it.
COMMANDS = {"demo": "demo", "serve": "serve", "console": "console"}
