"""Forward kinematics of a serial chain, compiled, for many joint vectors at once."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from constraint_learning_ros.arrays import Bools, Floats, Ints


class Chain(NamedTuple):
    """tip = T₀·Z(v₀)·T₁·Z(v₁) … T_J, where Z turns about or slides along the local z axis.

    Attributes:
        links: Shape (J + 1, 7). The fixed transforms T as x y z qx qy qz qw.
        slides: Shape (J,). True for a prismatic joint.
        driver: Shape (J,). Joint j has the value v = gain[j]·state[driver[j]] + offset[j].
        gain: Shape (J,). 1 but for a mimic joint.
        offset: Shape (J,). 0 but for a mimic joint.
    """

    links: Floats
    slides: Bools
    driver: Ints
    gain: Floats
    offset: Floats


@njit(cache=True, nogil=True)
def tip_poses(
    states: Floats, links: Floats, slides: Bools, driver: Ints, gain: Floats, offset: Floats
) -> Floats:
    """x y z qx qy qz qw of the tip, shape (rows, 7). The other arguments are a `Chain`."""
    out = np.empty((len(states), 7))
    for i in range(len(states)):
        px, py, pz = links[0, 0], links[0, 1], links[0, 2]
        x, y, z, w = links[0, 3], links[0, 4], links[0, 5], links[0, 6]
        for j in range(len(slides)):
            value = gain[j] * states[i, driver[j]] + offset[j]
            tx, ty, tz = links[j + 1, 0], links[j + 1, 1], links[j + 1, 2]
            if slides[j]:
                tz += value
            else:
                s, c = math.sin(value / 2), math.cos(value / 2)
                x, y, z, w = x * c + y * s, y * c - x * s, z * c + w * s, w * c - z * s
            ux, uy, uz = 2 * (y * tz - z * ty), 2 * (z * tx - x * tz), 2 * (x * ty - y * tx)
            px += tx + w * ux + y * uz - z * uy
            py += ty + w * uy + z * ux - x * uz
            pz += tz + w * uz + x * uy - y * ux
            a, b, c, d = links[j + 1, 3], links[j + 1, 4], links[j + 1, 5], links[j + 1, 6]
            x, y, z, w = (
                w * a + x * d + y * c - z * b,
                w * b - x * c + y * d + z * a,
                w * c + x * b - y * a + z * d,
                w * d - x * a - y * b - z * c,
            )
        out[i, 0], out[i, 1], out[i, 2] = px, py, pz
        out[i, 3], out[i, 4], out[i, 5], out[i, 6] = x, y, z, w
    return out
