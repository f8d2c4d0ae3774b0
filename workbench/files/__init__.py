"""Reading and writing: tables, TOML, dataset folders, a run's outputs and exports."""
