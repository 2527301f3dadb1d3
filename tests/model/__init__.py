"""A slow, obvious model of the ledger, in dicts and Fractions, sharing no code with the engine."""
