"""The catalogue of real recordings: where their public files are, and how those become datasets."""
