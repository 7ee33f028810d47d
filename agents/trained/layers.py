"""A stock network's layers as JSON, and back. What would not come back as it is, is refused."""

from typing import Any

from torch import nn

_ARGUMENTS: dict[type[nn.Module], tuple[str, ...]] = {
    nn.Linear: ("in_features", "out_features", "bias"),
    nn.LayerNorm: ("normalized_shape", "eps", "elementwise_affine", "bias"),
    nn.Hardtanh: ("min_val", "max_val"),
    nn.LeakyReLU: ("negative_slope",),
    nn.ELU: ("alpha",),
    nn.CELU: ("alpha",),
    nn.GELU: ("approximate",),
    nn.Softplus: ("beta", "threshold"),
    nn.PReLU: ("num_parameters",),
    **dict.fromkeys(
        (nn.Identity, nn.ReLU, nn.ReLU6, nn.SELU, nn.SiLU, nn.Mish, nn.Sigmoid, nn.Softsign, nn.Tanh), ()
    ),
}
"""Each kind of layer, with the arguments that decide what it computes."""
_KINDS = {kind.__name__: kind for kind in _ARGUMENTS}
ACTIVATIONS = {name: kind for name, kind in _KINDS.items() if kind not in (nn.Linear, nn.LayerNorm)}


def flattened(network: nn.Module) -> nn.Sequential:
    """The same layers in one `nn.Sequential`, numbered from 0."""
    kind = type(network)
    if kind not in _ARGUMENTS and kind is not nn.Sequential:
        raise TypeError(
            f"An agent file cannot hold the module {kind.__name__}, only our own networks or an "
            f"nn.Sequential of torch's own {', '.join(_KINDS)}. Save its state_dict with torch instead."
        )
    if network._forward_hooks or network._forward_pre_hooks:
        raise ValueError(
            f"An agent file cannot hold the hooks on {network}, such as pruning and weight norms add. "
            "Remove them first."
        )
    if not isinstance(network, nn.Sequential):
        return nn.Sequential(network)
    return nn.Sequential(*(layer for each in network for layer in flattened(each)))


def describe(layers: nn.Sequential) -> list[Any]:
    """For each layer its name and arguments; or in short a linear layer's sizes, or a name alone."""
    described: list[Any] = []
    for layer in layers:
        kind, arguments = type(layer), _arguments(layer)
        if isinstance(layer, nn.Linear) and arguments["bias"]:
            described.append([layer.in_features, layer.out_features])
        elif kind not in (nn.Linear, nn.LayerNorm) and arguments == _arguments(kind()):
            described.append(kind.__name__)
        else:
            described.append({kind.__name__: arguments})
    return described


def build(described: list[Any]) -> nn.Sequential:
    """The layers that `describe` described."""
    layers = nn.Sequential()
    for each in described:
        if isinstance(each, list):
            layers.append(nn.Linear(*each))
        else:
            ((name, arguments),) = ({each: {}} if isinstance(each, str) else each).items()
            layers.append(_KINDS[name](**arguments))
    return layers


def _arguments(layer: Any) -> dict[str, Any]:
    return {
        name: layer.bias is not None if name == "bias" else getattr(layer, name)
        for name in _ARGUMENTS[type(layer)]
    }
