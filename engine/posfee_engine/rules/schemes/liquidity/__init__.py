"""Liquidity provision: commitments, bonds, fee sharing and the SLA."""
