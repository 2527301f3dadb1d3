"""Benchmarks. `make bench` runs them all and holds each figure to its target."""
