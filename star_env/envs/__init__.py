"""The Gymnasium environments, and all that turns slots into episodes, observations and actions.

A `Blueprint` is what all episodes of an environment share. `Episodes` steps a batch of them on one thread,
and the single environment is a batch of one. `EpisodePool` shares rows out over Python threads, which the
kernels let run in parallel and which, unlike OpenMP's, are safe across a fork. `vector` and the agents'
`StarVecEnv` present that to Gymnasium and SB3, and a `Form` tells them what a step is.
"""
