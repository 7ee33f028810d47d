"""What learns in a run: an algorithm, a policy, and the class that trains the one with the other."""
