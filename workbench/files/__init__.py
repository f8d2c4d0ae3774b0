"""Reading and writing: tables, TOML, dataset folders, and tracks in other tools' formats."""
