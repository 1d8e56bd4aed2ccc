"""From a job to a result: the search, the baselines and the advice."""
