"""Our side of Stable-Baselines3: policies, vector environments, and scoring its models."""
