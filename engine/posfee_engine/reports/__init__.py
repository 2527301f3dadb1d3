"""Answers that are worked out from the records, wherever those now lie."""
