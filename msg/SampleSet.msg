# The samples of every demonstration that the sampler has finished.
string problem_digest
Samples[] samples
