"""From a request to rows of scores: planning the jobs, and running them anywhere."""
