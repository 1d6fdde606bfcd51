# Two obstacles on a floor of 6 m by 4 m. The demonstrations beside this file are synthetic: the
# shortest way round each corner of the boxes x 1 to 2.5, y 0.5 to 2 and x 3.5 to 5, y 1.5 to 3.5.
system:
  type: point
  state: [x, y]
time: continuous
cost: path_length
suboptimality: 0.01   # No demonstration is more than 1% longer than it had to be.
constraint:
  family: unsafe_boxes
  features: [x, y]
  lower: [0, 0]
  upper: [6, 4]
  count: 2            # At most this many obstacles. Too low a count can make "safe" wrong.
  min_size: 0.2       # None is thinner than this.
