"""Showing results: one style of figure, the terminal table and the HTML report."""
