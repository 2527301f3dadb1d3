"""Retention, audits and backups: what keeps a ledger bounded, checked and safe."""
