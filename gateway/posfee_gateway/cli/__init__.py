"""The `posfee` command."""
