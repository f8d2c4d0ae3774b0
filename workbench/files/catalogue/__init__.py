"""The catalogue of real recordings: from `data:NAME/PART` to a dataset folder in the cache."""
