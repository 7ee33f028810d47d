"""Agents for star-env: structured SB3 policies, a differentiable reward, and trained weights."""

from star_env.aliases import moved_names
from star_env.common.checks import require_extra

for _module in ("torch", "stable_baselines3", "safetensors", "tensorboard"):
    require_extra(_module, "agents")

from .sb3.lagrangian import VecLagrangian  # noqa: E402
from .sb3.policies import GraphPPOPolicy, StarPPOPolicy, StarSACPolicy, StarTD3Policy  # noqa: E402
from .sb3.vec_env import StarVecEnv  # noqa: E402
from .trained.agent import SHIPPED, Agent, load  # noqa: E402
from .twin.batches import Batch, batches  # noqa: E402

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
__getattr__ = moved_names(__name__)
