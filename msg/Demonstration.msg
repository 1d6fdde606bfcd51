# One recorded motion, in metres, radians and seconds.
string name
string digest       # Changes whenever the frame, the columns, the times or the values do.
string frame        # Of its poses. Empty where unknown.
string[] columns    # Joint names, state names, or x y z qx qy qz qw.
float64[] time      # One a row. Empty where there is no clock.
float64[] values    # Row after row.
