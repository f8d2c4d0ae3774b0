"""Which code a result depends on, so that an edit makes just the affected results stale."""
