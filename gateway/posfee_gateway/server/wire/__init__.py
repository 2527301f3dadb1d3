"""Conversion between protobuf messages and the engine."""
