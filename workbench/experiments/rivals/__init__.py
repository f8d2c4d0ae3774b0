"""Rivals: methods that live outside the workbench, as a program or as a folder of results.

    a trial's dataset -> `blinding` -> a folder -> the rival -> its files -> `output` -> a run

A rival is the function of an ordinary method, so it has the keys, the store, the scores and the verdicts of any other.
`methods` has the two kinds, `naming` the folders' names, and `programs` and `warden` run a command.
"""
