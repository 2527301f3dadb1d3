"""Minority-side rebates: the fee schedule of venues that fill at an oracle price."""
