"""Commands that run rounds."""

TITLE = "Rounds"
# Each command, and the module here that registers it.
COMMANDS = {"round": "commands", "schedule": "schedules"}
