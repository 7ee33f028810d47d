"""Settings for the RL Zoo, a module for each algorithm: `--conf-file star_agents.zoo.ppo`."""
