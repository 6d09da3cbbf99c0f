import numpy as np

from jaxnow.analysis.path.gaussian import weights

# A standard normal factor, and two series that equal it plus unit noise.
COVARIANCE = np.ones((3, 3)) + np.diag([0.0, 1, 1])


def test_two_noisy_readings_of_a_factor_weigh_a_third_each():
    np.testing.assert_allclose(weights(COVARIANCE, np.ones(2), move=2 / 3), [1 / 3, 1 / 3])


def test_weights_give_the_true_move_unless_nothing_surprised():
    surprises = np.array([2.0, -0.5])
    np.testing.assert_allclose(weights(COVARIANCE, surprises, move=0.55) @ surprises, 0.55)
    np.testing.assert_allclose(weights(COVARIANCE, surprises / 1000, move=0.05), [1 / 3, 1 / 3])
