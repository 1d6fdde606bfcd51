import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from constraint_learning_ros.geometry.rotations import (
    angle_between,
    nearest_axis_aligned,
    pose_coordinates,
    slerp,
    without_sign_flips,
)

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])


def random_rotations(count, seed):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=(count, 4)))


def angles(quaternions, reference=IDENTITY):
    poses = np.hstack([np.zeros((len(quaternions), 3)), quaternions])
    return pose_coordinates(poses, reference)[:, 3:]


def test_angles_are_about_fixed_axes_from_the_reference():
    turns, reference = random_rotations(500, 0), random_rotations(1, 1)[0]
    expected = (turns * reference.inv()).as_euler("xyz")
    assert angles(turns.as_quat(), reference.as_quat()) == pytest.approx(expected, abs=1e-10)


def test_sign_and_length_of_a_quaternion_do_not_matter():
    quaternions = np.vstack([random_rotations(100, 2).as_quat(), np.eye(4)])
    assert np.array_equal(angles(quaternions), angles(-quaternions))
    assert angles(3 * quaternions) == pytest.approx(angles(quaternions), abs=1e-12)


@pytest.mark.parametrize("pitch", [np.pi / 2, -np.pi / 2])
def test_gimbal_lock_still_names_the_right_rotation(pitch):
    turn = Rotation.from_euler("xyz", [[0.4, pitch, -1.1]])
    assert (Rotation.from_euler("xyz", angles(turn.as_quat())) * turn.inv()).magnitude() < 1e-7


def test_each_axis_aligned_rotation_is_found_through_noise_and_sign_flips():
    rng = np.random.default_rng(3)
    for true in Rotation.create_group("O"):
        noisy = (Rotation.from_rotvec(rng.normal(0, 0.2, (50, 3))) * true).as_quat()
        found = nearest_axis_aligned(noisy * rng.choice([-1, 1], (50, 1)))
        assert (Rotation.from_quat(found) * true.inv()).magnitude() < 1e-9


def test_slerp_and_angle_agree_with_scipy():
    ends, shares = random_rotations(2, 4), np.linspace(0, 1, 9)
    first, second = ends.as_quat()
    mine = Rotation.from_quat(slerp(first, -2 * second, shares[:, None]))
    assert (mine * Slerp([0, 1], ends)(shares).inv()).magnitude().max() < 1e-12
    assert angle_between(first, -second) == pytest.approx((ends[0] * ends[1].inv()).magnitude())
    assert slerp(first, first, np.array([0.3])) == pytest.approx(first)


def test_sign_flips_are_undone():
    smooth = Rotation.from_rotvec(np.outer(np.linspace(0, 3, 40), [0, 0, 1])).as_quat()
    flipped = smooth * np.where(np.arange(40) % 3 == 1, -1, 1)[:, None]
    assert without_sign_flips(flipped) == pytest.approx(smooth)
