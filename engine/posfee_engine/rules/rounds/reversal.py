"""Reversing a round."""

from posfee_engine.ledger.registers import Register

# By the ID of a round that has been reversed: the ID of its reversal.
REVERSALS = Register("round_reversals", str)
