"""Fills and their five-component fees."""
