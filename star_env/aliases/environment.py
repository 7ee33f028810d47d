"""Released paths of the scenario, the channels and the environments."""

MOVED = {
    "star_env.actions": "star_env.envs.actions",
    "star_env.batch": "star_env.envs.pool",
    "star_env.batch:Batch": "star_env.envs.pool:EpisodePool",
    "star_env.commandline": "star_env.commands.flags",
    "star_env.csi": "star_env.channels.estimates",
    "star_env.env": "star_env.envs.single",
    "star_env.files.scenarios": "star_env.scenario.file",
    "star_env.generator": "star_env.channels.generator",
    "star_env.generator:LIGHT_MPS": "star_env.propagation.site:LIGHT_MPS",
    "star_env.kernels.fading": "star_env.propagation.fading.gauss_markov",
    "star_env.kernels.fading:estimate_links": "star_env.channels.estimates:estimate_links",
    "star_env.kernels.geometry": "star_env.propagation.site",
    "star_env.lagrangian": "star_env.envs.lagrangian",
    "star_env.observations": "star_env.envs.observations",
    "star_env.observations:write_observations": "star_env.envs.frames:write_observations",
    "star_env.recording": "star_env.channels.recording",
    "star_env.rendering": "star_env.envs.rendering",
    "star_env.scenario.combinations": "star_env.scenario.part",
    "star_env.simulator": "star_env.envs.episodes",
    "star_env.simulator:Simulator": "star_env.envs.episodes:Episodes",
    "star_env.system": "star_env.envs.blueprint",
    "star_env.system:System": "star_env.envs.blueprint:Blueprint",
    "star_env.vector": "star_env.envs.vector",
}
_TASKS = "budget coupled default easy fair high_snr loose_it many_users mobile queue static tracking two_bits"
for _task in _TASKS.split():
    MOVED[f"star_env.tasks.{_task}"] = ""
    MOVED[f"star_env.tasks.{_task}:TASK"] = f"star_env.tasks.table:{_task.upper()}"
