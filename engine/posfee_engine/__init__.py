"""The fee engine: a ledger in columns, pure rules over it, and its journal in Redis."""
