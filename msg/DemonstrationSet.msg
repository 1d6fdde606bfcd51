# Every stored demonstration, in order of name. One that is missing here has been deleted.
string id           # New with each publication. Status.demonstrations_id acknowledges it.
Demonstration[] demonstrations
