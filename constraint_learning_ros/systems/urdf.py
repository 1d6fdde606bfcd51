"""Finding a URDF, and reading one serial chain from it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation
from urdf_parser_py.urdf import Robot

from constraint_learning_ros.arrays import Bools, Floats
from constraint_learning_ros.errors import ProblemError, unknown
from constraint_learning_ros.systems.kinematics import Chain

# The parts of a joint that kinematics needs, with their attributes.
_JOINT_PARTS = {
    "parent": ("link",),
    "child": ("link",),
    "origin": ("xyz", "rpy"),
    "axis": ("xyz",),
    "limit": ("lower", "upper"),
    "mimic": ("joint", "multiplier", "offset"),
}


@dataclass(frozen=True, eq=False)
class ArmDescription:
    """A chain, and the joints that drive it from base to tip, with their limits."""

    chain: Chain
    base_link: str
    joints: tuple[str, ...]
    lower: Floats
    upper: Floats
    endless: Bools


def locate_urdf(name: str) -> Path:
    """The file behind a path, or behind `package://NAME/...` in a ROS or Python package."""
    if not name.startswith("package://"):
        return Path(name.removeprefix("file://")).expanduser()
    package, _, rest = name.removeprefix("package://").partition("/")
    folders = list(_package_folders(package))
    if not folders:
        raise ProblemError(
            f"system.urdf: no ROS or Python package '{package}'; install it or source its workspace"
        )
    return next((f / rest for f in folders if (f / rest).is_file()), folders[0] / rest)


def _package_folders(package: str) -> Iterator[Path]:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if package and Path(prefix, "share", package).is_dir():
            yield Path(prefix, "share", package)
    spec = find_spec(package) if package.isidentifier() else None
    if spec is not None:
        yield from map(Path, spec.submodule_search_locations or ())


def read_urdf(name: str) -> str:
    """The text of a URDF."""
    path = locate_urdf(name)
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(f"system.urdf: cannot read {path}: {reason}") from error
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return content.decode("utf-16", errors="replace")
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", content)
    try:
        # Stray bytes are nearly always in an author's name, and should not stop the reading.
        return content.decode(declared[1].decode() if declared else "utf-8-sig", errors="replace")
    except (LookupError, UnicodeError) as error:
        raise ProblemError(f"system.urdf: cannot read {path}: {error}") from error


def describe_arm(text: str, tip_link: str, base_link: str | None) -> ArmDescription:
    """The chain from `base_link` (default: the root above the tip) down to `tip_link`."""
    robot = _parse(text)
    base, joints = _joints_between(robot, base_link, tip_link)
    links, moving = [], []
    pending = np.eye(4)
    for joint in joints:
        pending = pending @ _origin(joint)
        if joint.type == "fixed":
            continue
        if joint.type not in ("revolute", "continuous", "prismatic"):
            raise ProblemError(
                f"system.urdf: joint '{joint.name}' is {joint.type}; set base_link below it"
            )
        turn = _z_onto_axis(joint)
        links.append(pending @ turn)
        moving.append(joint)
        pending = turn.T
    if not moving:
        raise ProblemError(f"system: no joint moves between '{base}' and '{tip_link}'")
    frames = np.array([*links, pending])
    drivers, gains, offsets = zip(*(_driver(robot, joint) for joint in moving), strict=True)
    names = tuple(dict.fromkeys(drivers))
    chain = Chain(
        np.hstack([frames[:, :3, 3], Rotation.from_matrix(frames[:, :3, :3]).as_quat()]),
        np.array([joint.type == "prismatic" for joint in moving]),
        np.array([names.index(name) for name in drivers], dtype=np.int64),
        np.array(gains, dtype=np.float64),
        np.array(offsets, dtype=np.float64),
    )
    lower, upper = np.array([_range(robot.joint_map[name]) for name in names]).T.copy()
    # A full turn of a joint that drives another one need not bring the tip back.
    endless = [robot.joint_map[n].type == "continuous" and drivers.count(n) == 1 for n in names]
    return ArmDescription(chain, base, names, lower, upper, np.array(endless))


def _parse(text: str) -> Any:
    """Parse links and joints alone: meshes, transmissions and vendor tags cannot get in the way."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ProblemError(f"system.urdf: not valid XML ({error})") from error
    if root.tag != "robot":
        raise ProblemError(f"system.urdf: expected <robot> at the top, found <{root.tag}>")
    if any("xacro}" in element.tag for element in root.iter()):
        raise ProblemError("system.urdf: this is a xacro file; expand it: xacro FILE > robot.urdf")
    if any("\ufffd" in element.get("name", "") for element in root):
        raise ProblemError("system.urdf: a name is not in the file's encoding; save it as UTF-8")
    bare = ElementTree.Element("robot", name="robot")
    for link in root.findall("link"):
        ElementTree.SubElement(bare, "link", name=link.get("name", ""))
    for joint in root.findall("joint"):
        about = {key: joint.get(key, "") for key in ("name", "type")}
        copy = ElementTree.SubElement(bare, "joint", about)
        for tag, keys in _JOINT_PARTS.items():
            if (part := joint.find(tag)) is not None:
                kept = {key: part.attrib[key] for key in keys if key in part.attrib}
                unused = {"effort": "0", "velocity": "0"} if tag == "limit" else {}
                ElementTree.SubElement(copy, tag, kept | unused)
    try:
        return Robot.from_xml_string(ElementTree.tostring(bare))
    except Exception as error:  # The parser raises plain exceptions and failed assertions.
        raise ProblemError(f"system.urdf: {' '.join(str(error).split())}") from error


def _joints_between(robot: Any, base_link: str | None, tip_link: str) -> tuple[str, list[Any]]:
    for key, link in (("tip_link", tip_link), ("base_link", base_link)):
        if link is not None and link not in robot.link_map:
            raise ProblemError(f"system.{key}: {unknown('link', link, robot.link_map)}")
    joints: list[Any] = []
    link = tip_link
    while link != base_link and link in robot.parent_map:
        name, link = robot.parent_map[link]
        joints.insert(0, robot.joint_map[name])
        if len(joints) > len(robot.joints):
            raise ProblemError(f"system.urdf: the joints above '{tip_link}' form a loop")
    if base_link not in (None, link):
        above = ", ".join(joint.parent for joint in joints) or "none"
        raise ProblemError(
            f"system.base_link: '{base_link}' is not above '{tip_link}'; valid: {above}"
        )
    return link, joints


def _vector(joint: Any, what: str, values: Any) -> Floats:
    vector = np.array(values, dtype=np.float64)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise ProblemError(f"system.urdf: the {what} of joint '{joint.name}' needs 3 numbers")
    return vector


def _origin(joint: Any) -> Floats:
    frame = np.eye(4)
    if joint.origin is not None:
        angles = _vector(joint, "rpy", joint.origin.rpy or (0, 0, 0))
        frame[:3, :3] = Rotation.from_euler("xyz", angles).as_matrix()
        frame[:3, 3] = _vector(joint, "xyz", joint.origin.xyz or (0, 0, 0))
    return frame


def _z_onto_axis(joint: Any) -> Floats:
    axis = _vector(joint, "axis", joint.axis or (1, 0, 0))
    if not axis.any():
        raise ProblemError(f"system.urdf: the axis of joint '{joint.name}' is zero")
    heading, tilt = np.arctan2(axis[1], axis[0]), np.arctan2(np.hypot(*axis[:2]), axis[2])
    frame = np.eye(4)
    frame[:3, :3] = Rotation.from_euler("yz", [tilt, heading]).as_matrix()
    return frame


def _driver(robot: Any, joint: Any) -> tuple[str, float, float]:
    """The joint that sets this one's value, with the gain and offset between them."""
    gain, offset = 1.0, 0.0
    for _ in robot.joints:
        mimic = joint.mimic
        if mimic is None:
            return joint.name, gain, offset
        if mimic.joint not in robot.joint_map:
            raise ProblemError(f"system.urdf: {unknown('joint', mimic.joint, robot.joint_map)}")
        offset += gain * (mimic.offset or 0.0)
        gain *= 1.0 if mimic.multiplier is None else mimic.multiplier
        joint = robot.joint_map[mimic.joint]
    raise ProblemError(f"system.urdf: joint '{joint.name}' mimics itself")


def _range(joint: Any) -> tuple[float, float]:
    limit = joint.limit
    if joint.type == "continuous" or limit is None or not limit.lower < limit.upper:
        return -np.inf, np.inf
    return float(limit.lower), float(limit.upper)
