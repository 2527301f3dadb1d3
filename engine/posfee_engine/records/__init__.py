"""Reading records back out of the journal."""
