"""Imports and exports, through the client."""
