"""Reading and writing: tables, TOML, dataset folders, and tracks in other tools' formats.

A dataset is found by `locating` and `manifest`, and read by `loading`. Each of its tables goes through `reader`:

1. `decoding` turns the file into text, or `workbooks` into rows.
2. `rows` finds the delimiter and the header, and `headers` gives the columns our names.
3. `sheets` makes a table of the cells, by `fast_path` if the file is clean.
4. `normalizing` gives dates and numbers one spelling, with `dates`, `serials`, `zones`, `numerals` and `units`.

What the user says about their files is a `dialect.Dialect`. `box_columns` knows the other ways to state a box. `saving`
writes a dataset and `writer` a table, both inside `staging`. The other tools' formats are in `geojson`, `graphs` and
`netcdf`, and in `motchallenge`, `kitti` and `cell_challenge`, whose text has no header and is read by `bare_rows`.
"""
