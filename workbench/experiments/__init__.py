"""Experiments: running methods on many trials, storing the results, and comparing them.

An experiment passes through these steps, which `conducting` calls in turn.

1. `definition` and `sources` hold what its author states: scenarios or datasets, methods, settings and sweeps.
2. `plan` checks that, and makes a cell (`cells`) for each source at each combination of swept values.
3. `keys` gives each result a key, which is a hash of its data, its options and its code (`fingerprints`).
4. `runner` has the missing trials run (`trial`): here, in processes (`pool`, `worker`) or on Dask (`cluster`).
   Before that, `learning` has any learned method trained in the same way, on the data that `folds` chooses.
5. `store` files each result as it comes (`packing`, `migrations`), and at the end the experiment's `record`.
6. `results` reads the tables (`summary`, `ranking`, `statistics`, `lags`), and the report's `examples`.

`rescoring` applies new metrics to stored tracks, `replay` runs one trial again, and `tuning` searches for options.
"""
