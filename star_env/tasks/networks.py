"""The ids that play any network, and the five examples with their test sets."""

import gymnasium as gym

from star_env.common.parts import reference_to
from star_env.elementwise import network as elementwise
from star_env.elementwise.wrapper import make_for_network
from star_env.network import StarNetEnv, StarNetVectorEnv

from . import network_uav
from .network_d2d import d2d
from .network_isac import isac
from .network_ofdm import ofdm
from .network_uplink import uplink

ELEMENTWISE_ID = "StarNet-ElementWise-v0"
EXAMPLES = {
    "StarNet-Uplink-v0": uplink,
    "StarNet-OFDM-v0": ofdm,
    "StarNet-D2D-v0": d2d,
    "StarNet-ISAC-v0": isac,
}
"""The function that makes each one's network."""
NETWORK_TEST_SETS = {
    **{env_id.removeprefix("StarNet-").lower(): (env_id, 40) for env_id in EXAMPLES},
    "uav-v0": ("StarNet-UAV-v0", 1200),
}
"""Each one's id, and how many slots it has."""

for _id, _network in {"StarNet-v0": None, **EXAMPLES}.items():
    _keywords = {"network": reference_to(_network)} if _network else {}
    gym.register(
        _id, reference_to(StarNetEnv), vector_entry_point=reference_to(StarNetVectorEnv), kwargs=_keywords
    )
gym.register("StarNet-UAV-v0", reference_to(network_uav.make))
gym.register(
    ELEMENTWISE_ID,
    reference_to(make_for_network),
    vector_entry_point=reference_to(elementwise.make_vector),
)
