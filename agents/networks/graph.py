"""A graph neural network in plain PyTorch, with no step of any optimiser in it. Copy it to try your own.

The graph has an edge from each user to each element, which holds that user's path through that element.
Each round, an edge hears from the other edges of its user and of its element. Only means pass between them,
so reordering the elements, or the users of one kind, reorders the action alike. Pilots do not show the
elements apart: there each user has one edge, to the whole surface, which holds its measurements.
"""

import operator
from typing import Any

import torch
from torch import Tensor, nn

from star_env.envs.actions import ActionLayout
from star_env.envs.observations import GAIN_PARTS, ObservationLayout
from star_env.model.coverage import Condition, Coverage, excludes, needs

from ..traced import is_exported
from ..traced.pairs import Pair
from ..twin.guards import in_stock_modes

_COVERAGE = Coverage(
    "The graph network",
    (
        needs("action", "cartesian", cure="It adds up its users' wishes."),
        Condition(
            "further_beams", operator.not_, "sets one beam for each SU", shown="{} more streams".format
        ),
        excludes("pilots", 0, "reads this slot's pilots alone")._replace(shown="pilot_patterns={}".format),
    ),
)


def check_layouts(observations: ObservationLayout, actions: ActionLayout) -> None:
    """Refuse spaces that it cannot work with."""
    further = (actions.n_streams - actions.sizes.n_su) * actions.with_beamformers
    _COVERAGE.check(observations, action=actions.encoding, further_beams=further)


def edge_features(layout: ObservationLayout, observations: Tensor) -> tuple[dict[str, Tensor], Tensor]:
    """Each kind of user's [B, users, edges, features], and [B, all users, N, 1]: 1 on the reflect side."""
    parts, sizes, features, sides = layout.split(observations), layout.sizes, {}, []
    join: Any = Pair if is_exported() else torch.complex  # ONNX has no complex numbers.
    links = {name: join(*parts[name].unbind(-1)) for name in layout.link_shapes}
    for kind in (kind for kind, (count, _) in sizes.groups.items() if count):
        side = parts[f"{kind}_side"].reshape(observations.shape[0], -1, sizes.n_surfaces)
        sides.append(side.repeat_interleave(sizes.n_elements // sizes.n_surfaces, dim=2)[..., None])
        of_user = [parts[GAIN_PARTS[kind]], *([parts["su_weight"][..., None]] if kind == "su" else [])]
        if layout.pilots is None:
            direct = links[f"sbs_{kind}"][:, :, None]
            via = links[f"via_{kind}"] if layout.cascaded else links[f"ris_{kind}"][..., None]
            via = (via if layout.cascaded else via * links["sbs_ris"][:, None, None]).transpose(2, 3)
            direct, of_edge = direct.expand(via.shape), sides[-1]
        else:  # The mean of the measurements stands for the direct link, which would drown the rest.
            pilots, of_edge = links[f"pilots_{kind}"][:, :, None].transpose(4, 5), side[:, :, None]
            direct = pilots.mean(4, keepdim=True)
            via = 4.0 * (pilots - direct)
            of_user[0] = torch.stack([of_user[0][..., 0], parts[f"{kind}_pilot_noise"]], dim=2)
        spread = torch.cat(of_user, dim=2)[:, :, None].expand(*of_edge.shape[:3], -1)
        along = (via * direct.conj()).sum(-1) * sizes.sbs_antennas**-0.5
        reals = [torch.view_as_real(each).flatten(3) for each in (via, along, direct)]
        features[kind] = torch.cat([*reals, of_edge, spread.clamp(-4.0, 4.0)], dim=3)
    return features, torch.cat(sides, dim=1)


class Round(nn.Module):
    """Updates [B, users, edges, width] states, through a gate, which can multiply two of them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.write = nn.LayerNorm(width), nn.Linear(width, width)
        self.from_edge = nn.Linear(width, 2 * width)
        self.from_user, self.from_element = (nn.Linear(2 * width, 2 * width, bias=False) for _ in range(2))

    def forward(self, states: Tensor, reflects: Tensor) -> Tensor:
        edges = self.norm(states)
        users = edges.mean(2, keepdim=True)
        users = torch.cat([users, users.mean(1, keepdim=True).expand_as(users)], dim=3)
        reflect = (edges * reflects).mean(1, keepdim=True)
        transmit = edges.mean(1, keepdim=True) - reflect
        elements = self.from_element(torch.cat([transmit, reflect], dim=3))
        mirrored = self.from_element(torch.cat([reflect, transmit], dim=3))  # Its own side comes first.
        heard = self.from_edge(edges) + self.from_user(users) + elements.lerp(mirrored, reflects)
        value, gate = heard.chunk(2, dim=3)
        return states + self.write(value * nn.functional.silu(gate))


class GraphEncoder(nn.Module):
    """Maps observations to the edges' [B, users, edges, width] states, and the sides."""

    def __init__(self, observations: ObservationLayout, rounds: int, width: int) -> None:
        super().__init__()
        examples = edge_features(observations, torch.zeros(1, observations.length, device="cpu"))[0]
        self.n_edges = examples["su"].shape[2]
        self.read = nn.ModuleDict({kind: nn.Linear(each.shape[3], width) for kind, each in examples.items()})
        self.rounds = nn.ModuleList(Round(width) for _ in range(rounds))

    def forward(self, layout: ObservationLayout, observations: Tensor) -> tuple[Tensor, Tensor]:
        features, reflects = edge_features(layout, observations)
        states = torch.cat([self.read[kind](each) for kind, each in features.items()], dim=1)
        for each in self.rounds:
            states = each(states, reflects[:, :, : states.shape[2]])
        return states, reflects


class GraphNetwork(nn.Module):
    """Maps flat observations to actions. Its weights fit any number of users and, with links, of elements.

    Args:
        observations, actions: the layouts that it reads and writes.
        rounds, width: how often messages are passed, and how many numbers an edge holds.
    """

    def __init__(
        self, observations: ObservationLayout, actions: ActionLayout, rounds: int = 6, width: int = 32
    ) -> None:
        super().__init__()
        check_layouts(observations, actions)
        self.observations, self.actions, sizes = observations, actions, observations.sizes
        self.shape = {"rounds": rounds, "width": width}
        self.encoder = GraphEncoder(observations, rounds, width)
        self.to_surface = nn.Linear(width, 2 * sizes.n_elements // self.encoder.n_edges)
        self.to_beam = nn.Linear(width, 2 * sizes.sbs_antennas) if actions.with_beamformers else None

    @in_stock_modes
    def forward(self, observations: Tensor) -> Tensor:
        states, reflects = self.encoder(self.observations, observations)
        wishes = self.to_surface(states).reshape(*reflects.shape[:3], 2)
        surface = torch.stack([(wishes * (1.0 - reflects)).sum(1), (wishes * reflects).sum(1)], dim=1)
        parts = [_squashed(surface, (1, 3))]
        if self.to_beam is not None:
            parts.append(_squashed(self.to_beam(states[:, : self.actions.sizes.n_su].mean(2)), (1, 2)))
        return nn.functional.pad(torch.cat(parts, dim=1), (0, self.actions.extra_length))


def _squashed(values: Tensor, dims: tuple[int, int]) -> Tensor:
    """Each element, or all beams together, at a length below 1."""
    return (values * (0.1 + values.square().sum(dims, keepdim=True)).rsqrt()).flatten(1)
