"""Money, instruments, accounts, positions, margin and entries. No I/O and no fee rule."""
