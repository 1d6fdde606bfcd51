# The nodes' parameters for a simulated scenario. `constraint-learning demo`, arm.launch.py and
# quadrotor.launch.py all read this file, and add the scenario, its problem file and the storage.
/**/simulated_robot:
  ros__parameters:
    rate: 100.0

/**/demonstration_recorder:
  ros__parameters:
    topic: joint_states
    message_type: joint_state
    # A simulation has no glitches, and in discrete time every row counts.
    keep_glitches: true

/**/trajectory_sampler:
  ros__parameters:
    scheduler: ""

/**/constraint_learner:
  ros__parameters:
    solver: auto
