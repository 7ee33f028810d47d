"""Agents for star-env: structured SB3 policies, a differentiable reward, and trained weights."""

from star_env.common.checks import require_extra

for _module in ("torch", "stable_baselines3", "safetensors", "tensorboard"):
    require_extra(_module, "agents")

from .agent import SHIPPED, Agent, load  # noqa: E402
from .lagrangian import VecLagrangian  # noqa: E402
from .policies import GraphPPOPolicy, StarPPOPolicy, StarSACPolicy, StarTD3Policy  # noqa: E402
from .unsupervised import Batch, batches  # noqa: E402
from .vec_env import StarVecEnv  # noqa: E402

__all__ = [
    "SHIPPED",
    "Agent",
    "Batch",
    "GraphPPOPolicy",
    "StarPPOPolicy",
    "StarSACPolicy",
    "StarTD3Policy",
    "StarVecEnv",
    "VecLagrangian",
    "batches",
    "load",
]
