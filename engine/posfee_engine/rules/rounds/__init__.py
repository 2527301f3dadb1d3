"""Position-fee and funding rounds."""
