# The scenario `quadrotor`: flights round a known obstacle, under unknown limits on the body rates.
system:
  type: quadrotor
  engine: closed_form
  obstacles:
    - {lower: [-0.5, -0.5, -0.5], upper: [0.5, 0.5, 0.5]}
time: discrete
cost: path_length
constraint:
  family: safe_box
  features: [roll_rate, pitch_rate, yaw_rate]
  lower: [-1.5707963267948966, -1.5707963267948966, -1.5707963267948966]
  upper: [1.5707963267948966, 1.5707963267948966, 1.5707963267948966]
sampling:
  max_windows: 16
