# What the sampler or the learner is doing.
string node                 # Fully qualified.
string demonstrations_id    # The last DemonstrationSet it has taken account of.
string stage                # In words. Empty when there is nothing to do.
uint64 done                 # Steps of this stage.
uint64 total
uint16 error_code           # See ErrorCode. Why its last piece of work failed.
string error_msg
