"""A Gymnasium environment for STAR-RIS aided cognitive radio. Importing it registers the ids."""

from .aliases import moved_names
from .channels.ray_traced import trace_problems
from .common.parts import PartError
from .elementwise import ElementWise
from .envs.lagrangian import Lagrangian
from .envs.single import StarCREnv
from .envs.state import WithState
from .envs.vector import StarCRVectorEnv
from .files.channels import load_problems, save_problems
from .model.access import Access
from .model.amplifier import Amplifier
from .objectives import OBJECTIVES, Objective, get_objective
from .problems.problem import Problem
from .problems.reference import signal_model
from .scenario import Scenario, load_scenario
from .surfaces import SURFACES, Surface, get_surface
from .tasks import ENVIRONMENTS
from .tasks.several_agents import parallel_env

__all__ = [
    "ENVIRONMENTS",
    "OBJECTIVES",
    "SURFACES",
    "Access",
    "Amplifier",
    "ElementWise",
    "Lagrangian",
    "Objective",
    "PartError",
    "Problem",
    "Scenario",
    "StarCREnv",
    "StarCRVectorEnv",
    "Surface",
    "WithState",
    "get_objective",
    "get_surface",
    "load_problems",
    "load_scenario",
    "parallel_env",
    "save_problems",
    "signal_model",
    "trace_problems",
]
__getattr__ = moved_names(__name__)
