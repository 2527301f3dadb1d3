"""Reading the files that people save, checking them whole, and sending them once."""
