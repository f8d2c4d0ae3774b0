"""Fingerprints: hashes of all the code that a function may run, under which its results are stored.

A fingerprint is coarse, so that it can be sure. It does not ask which lines a function executes. It covers

* the workbench itself: all the files that a trial may run, and the values that they hold in memory;
* the whole file and the values of the function's module, and of each module that this imports, directly or not;
* the version of every library that they import;
* for a function that is in no module, as in a notebook: its code, and the values that it reads or closes over.

An edit that changes no result may therefore cause a rerun. An edit that changes a result always does.

`modules` reads files and versions, `values` hashes objects in memory, and `functions` puts the two together. With
`manifest`, a worker process reports or checks the code that it has. `files` hashes the files that options name.
"""
