# The scenario `arm`: a Kuka iiwa whose tool must stay in an unknown box of poses.
system:
  type: arm
  urdf: package://pybullet_data/kuka_iiwa/model.urdf
  tip_link: lbr_iiwa_link_7
  max_axis_step: 2.0
time: discrete
cost: squared_steps
constraint:
  family: safe_box
  features: [x, y, z, roll, pitch, yaw]
  lower: [-1.5, -1.5, -1.5, -3.141592653589793, -3.141592653589793, -3.141592653589793]
  upper: [1.5, 1.5, 1.5, 3.141592653589793, 3.141592653589793, 3.141592653589793]
  reference_orientation: [0, 1, 0, 0]  # The tool points down.
