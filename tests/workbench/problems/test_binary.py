import workbench


def test_heights_are_not_ignored_in_silence():
    flat = workbench.simulate("binary-circle", steps=2)
    sensors = flat.tables["sensors"].assign(z=lambda table: table["x"])
    hilly = workbench.Dataset("binary", flat.tables | {"sensors": sensors}, flat.model)
    assert not flat.warnings
    assert hilly.warnings == ["dataset: sensors: z is not used, since this problem is in the plane"]
