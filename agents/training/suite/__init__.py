"""The stock track of the suite: a study with fixed tasks, budgets and settings."""
