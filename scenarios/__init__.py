"""Scenarios: one module of generators for each problem."""
