"""Showing results: the terminal's table, the page to explore, and tables and figures for a journal."""
