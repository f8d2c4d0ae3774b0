"""Scenarios: the generators of each problem."""
