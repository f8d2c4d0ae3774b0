"""Experiments: definition -> plan -> trials -> store -> summary."""
