"""Each paper's figures and claims, regenerated from the registered scenarios and methods."""
