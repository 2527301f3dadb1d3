"""The book: assets, instruments, marks, balances, positions and fills. It knows no scheme."""
