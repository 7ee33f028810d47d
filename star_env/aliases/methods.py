"""Released paths of the oracles and the agents."""

MOVED = {
    "star_agents.agent": "star_agents.trained.agent",
    "star_agents.guards": "star_agents.twin.guards",
    "star_agents.lagrangian": "star_agents.sb3.lagrangian",
    "star_agents.layers": "star_agents.trained.layers",
    "star_agents.networks.rounds:Knobs": "star_agents.networks.rounds:Hyperparameters",
    "star_agents.networks.rounds:Point": "star_agents.networks.rounds:Iterate",
    "star_agents.networks.rounds:carried_on": "star_agents.networks.rounds:extrapolated",
    "star_agents.networks.rounds:landed": "star_agents.networks.rounds:projected",
    "star_agents.policies": "star_agents.sb3.policies",
    "star_agents.purpose": "star_agents.trained.purpose",
    "star_agents.scheduler": "star_agents.trained.scheduler",
    "star_agents.storage": "star_agents.trained.storage",
    "star_agents.unsupervised": "star_agents.twin.batches",
    "star_agents.vec_env": "star_agents.sb3.vec_env",
    "star_baselines.bcd.paper": "star_baselines.bcd.descent",
    "star_baselines.methods": "star_baselines.oracles",
}
