# The unsafe trajectories drawn from one demonstration. Each sample is a run of boxes in feature
# space, called pieces, and says that some state in one of them is unsafe.
string demonstration
string key          # A digest of the problem, the robot, the reference orientation and the motion.
uint32 features     # Values in each corner of a piece.
float64[] lower     # Piece after piece.
float64[] upper
int64[] offsets     # Sample i owns the pieces from offsets[i] up to offsets[i + 1].
int64[] windows     # Two a sample: the first and last row of the demonstration that it replaces.
float64[] savings   # One a sample: the demonstration's cost over its own, less one.
uint64 drawn        # How many were drawn before the informative ones were chosen.
