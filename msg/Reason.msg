# The values of every `reason` field: what answered.
uint8 NOT_ASKED=0       # Nothing did: the call failed.
uint8 CLOSED_FORM=1
uint8 PROVEN_VOLUME=2   # The state lies in a region that an earlier solve proved.
uint8 DISAGREEMENT=3    # Two constraints that fit the data disagree, so the verdict is UNSURE.
uint8 SOLVER=4
uint8 TIME_LIMIT=5      # The solver ran out of time, so the verdict is UNSURE.
