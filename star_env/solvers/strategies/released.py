"""A strategy's methods were released as its objective's, where a program may call or override them."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from star_env.common.parts import is_shipped

HOOKS = ("best_beams", "first_climbs", "seeds", "search", "starts", "outlines", "finish", "best_of")


def lend_methods(strategy: type, objective: type) -> None:
    """Give a class of objectives those methods that its strategy defines."""
    for name in vars(strategy).keys() & HOOKS:
        setattr(objective, name, _lent(strategy, vars(strategy)[name]))


def _lent(strategy: type, method: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(method).parameters.values()
    released = inspect.Signature(
        [x.replace(name="links") if x.name == "effective" else x for x in parameters]
    )

    @functools.wraps(method)
    def lent(*arguments: Any, **keywords: Any) -> Any:
        objective, *rest = released.bind(*arguments, **keywords).args
        return method(strategy(objective), *rest)

    lent.__signature__ = released  # type: ignore[attr-defined]
    return lent


@functools.lru_cache(maxsize=64)
def overridden(objective: type) -> list[str]:
    """Those of the methods that a user's class of objectives has of its own."""
    return [x for x in HOOKS if not is_shipped(next(each for each in objective.__mro__ if x in vars(each)))]
