"""A slow, obvious model of the ledger, in dicts and Fractions. It shares no code with the engine."""
