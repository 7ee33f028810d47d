"""The actor's weights in the one flat array that the kernels read."""

import itertools
import operator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..networks.users import UserMixer

_MIXER = [UserMixer, nn.Linear, nn.Sequential, nn.Linear, nn.SiLU, nn.Linear, nn.Linear]
"""The modules that the kernels take each mixer to have."""
_WEIGHTS = [f"{layer}.{name}" for layer in ("read", "mix.0", "mix.2", "write") for name in ("weight", "bias")]
"""A mixer's weights, in the order in which the kernels read them."""


class _Survey(NamedTuple):
    """Where a network's weights were found, and what shows that they are still there."""

    tables: list[dict[Any, Any]]
    """Torch's own tables of each module's children, parameters and hooks."""
    members: list[Any]
    parameters: list[Tensor]
    addresses: list[int]
    views: list[np.ndarray]
    """Of each parameter's memory. There are none if the kernels cannot run this network."""

    def holds_for(self, actor: nn.Module) -> bool:
        members = _members(self.tables)
        return (
            self.tables[0] is actor._modules
            and len(members) == len(self.members)
            and all(map(operator.is_, members, self.members))
            and [each.data_ptr() for each in self.parameters] == self.addresses
        )


class FlatWeights:
    """Copies the weights at every call: torch keeps no count of writes through `.data` or a NumPy view."""

    _survey: _Survey | None = None

    def of(self, actor: nn.Module) -> np.ndarray | None:
        """None unless the actor's layers are as it built them, with no hooks, and in float32 on the CPU."""
        survey = self._survey
        if survey is None or not survey.holds_for(actor):
            survey = self._survey = _surveyed(actor)
        return np.concatenate(survey.views, axis=None) if survey.views else None

    def __reduce__(self) -> tuple[Any, ...]:
        return FlatWeights, ()


def altered_part(actor: Any) -> str:
    """The name of a mixer whose layers were replaced, pruned, parametrised or hooked; "" if none was."""
    for name, mixer in _mixers(actor).items():
        modules = list(mixer.modules())
        if (
            [type(each) for each in modules] != _MIXER
            or sorted(dict(mixer.named_parameters())) != sorted(_WEIGHTS)
            or any(each._forward_hooks or each._forward_pre_hooks for each in modules)
            or mixer.mix[0].weight.shape != (2 * actor.width, 4 * actor.width)
        ):
            return name
    return ""


def _mixers(actor: Any) -> dict[str, Any]:
    lists = {"rounds": actor.rounds, "settling": actor.settling}
    return {"opening": actor.opening} | {
        f"{name}.{index}": each for name, mixers in lists.items() for index, each in enumerate(mixers)
    }


def _members(tables: list[dict[Any, Any]]) -> list[Any]:
    return list(itertools.chain.from_iterable(map(operator.methodcaller("values"), tables)))


def _surveyed(actor: nn.Module) -> _Survey:
    tables: list[Any] = [
        table
        for each in actor.modules()
        for table in (each._modules or each._parameters, each._forward_hooks, each._forward_pre_hooks)
    ]
    mixers = [] if altered_part(actor) else _mixers(actor).values()
    parameters = [operator.attrgetter(name)(mixer) for mixer in mixers for name in _WEIGHTS]
    fits = all(each.dtype == torch.float32 and each.is_cpu for each in parameters)
    views = [each.detach().numpy() for each in parameters] if fits else []
    return _Survey(tables, _members(tables), parameters, [each.data_ptr() for each in parameters], views)
