"""The baseline that an offline method is to be compared with: a filter that has the same hindsight."""

from workbench import preset

preset(
    "pmbm-smoothed",
    "pmbm",
    "PMBM with a lag of all: smoothed along the best hypothesis in hindsight.",
    label="Smoothed PMBM",
    lag="all",
)
