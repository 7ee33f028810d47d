"""How any torch module is scored: in evaluation mode, and in each episode as it was handed over.

Whoever made one has imported torch, so this file never does.
"""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from star_env.common.global_state import drawing

from ..running.clock import stopped
from ..stored.identity import identify
from .tensors import copied


def module_of(method: Any) -> Any:
    """The module that it is, or is a method of, or that one of our wrappers holds; or else None."""
    torch, owner = sys.modules.get("torch"), getattr(method, "__self__", method)
    module = getattr(owner, "scored_module", owner)
    return module if torch and isinstance(module, torch.nn.Module) else None


class Copies:
    """Copies of a method with a module, which play in its place, so that it is left as it was.

    Each episode gets a new one, unless the first episode has shown that playing changes nothing in it.

    Args:
        method: one that has a `module_of`.
        prepare: makes from it, or from a copy, the function that `play` calls.
    """

    def __init__(self, method: Any, prepare: Callable[[Any], Callable[..., Any]]) -> None:
        self._method, self._prepare = method, prepare
        self._playing, self._call = method, prepare(method)
        self._first_digest: str | None = None
        self._renews: bool | None = None

    def play(self, starts: bool, seed: int | None, *arguments: Any) -> Any:
        """Decide in one slot, which `starts` an episode or not. Torch draws from `seed`, if there is one."""
        with contextlib.ExitStack() as stack:
            with stopped():
                stack.enter_context(evaluating(module_of(self._method), seed))  # A closure may still call it.
                if starts or self._first_digest is None:
                    self._renew()
            return self._call(*arguments)

    def _renew(self) -> None:
        if self._renews is None and self._first_digest is not None:
            self._renews = identify(self._playing).digest != self._first_digest
        if self._renews is False:
            return
        try:
            self._playing = copied(self._method)
        except Exception as error:  # Whatever an object's own copying raises.
            self._renews, self._first_digest = False, ""
            warnings.warn(
                f"{type(module_of(self._method)).__name__} cannot be copied ({error}), so any state that it "
                "keeps in its attributes passes from one episode to the next.",
                stacklevel=2,
            )
            return
        module_of(self._playing).to()  # On a GPU, this lets recurrent layers join their weights again.
        self._call = self._prepare(self._playing)
        if self._first_digest is None:
            self._first_digest = identify(self._playing).digest


@contextlib.contextmanager
def evaluating(module: Any, seed: int | None) -> Iterator[None]:
    """Evaluation mode, with the CPU's random numbers from any `seed`. Both are put back afterwards."""
    torch = sys.modules["torch"]
    with drawing, torch.random.fork_rng(devices=[], enabled=seed is not None):
        if seed is not None:
            torch.default_generator.manual_seed(seed)
        training = [layer for layer in module.modules() if layer.training]
        with contextlib.suppress(NotImplementedError):  # What torch.export made has one mode only.
            if training:
                module.eval()
        try:
            yield
        finally:
            for layer in training:
                layer.training = True
