"""Any network: list its nodes, panels and streams, and get an environment with a differentiable reward."""

from .network import Network
from .parts import Link, Node, Panel, Stream
from .problem import NetworkProblem
from .single import StarNetEnv
from .steered import Steered
from .vector import StarNetVectorEnv

__all__ = [
    "Link",
    "Network",
    "NetworkProblem",
    "Node",
    "Panel",
    "StarNetEnv",
    "StarNetVectorEnv",
    "Steered",
    "Stream",
]
