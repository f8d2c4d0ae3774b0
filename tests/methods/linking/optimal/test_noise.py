"""What `link-optimal` needs of its noise distributions. These hold for any that takes the place of Student's t."""

import numpy as np
import pytest
from scipy.integrate import quad

from workbench.methods.linking.optimal import noise

pytestmark = pytest.mark.xdist_group("linking")


@pytest.mark.parametrize("shape", sorted({*noise.STEP_SHAPES, noise.JUMP_SHAPE}))
def test_the_steps_density_is_normalized_and_has_its_median(shape):
    def density_of_length(length):
        return 2 * np.pi * length * noise.step_densities(np.array([length]), 3.0, shape)[0]

    assert quad(density_of_length, 0, np.inf)[0] == pytest.approx(1)
    assert quad(density_of_length, 0, 3 * noise.median_step(shape))[0] == pytest.approx(0.5, abs=0.002)


def test_the_changes_density_is_normalized_and_has_its_quartile():
    def density_of_size(size):
        return noise.change_densities(np.array([-size, size]), 3.0).sum()

    assert quad(density_of_size, 0, np.inf)[0] == pytest.approx(1)
    assert quad(density_of_size, 0, 3 * noise.CHANGE_QUARTILE)[0] == pytest.approx(0.75, abs=0.002)


def test_a_change_that_is_not_known_has_a_factor_of_one():
    assert noise.change_densities(np.array([np.nan]), 3.0).tolist() == [1]
