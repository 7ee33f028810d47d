"""The suites by name: their tasks, and the methods whose rewards count as 0 and 1 on each."""

import dataclasses
from collections.abc import Sequence

from star_env.common import plugins
from star_env.common.checks import check_choice
from star_env.tasks import TASKS
from star_env.tasks.short import SHORT_FORMS

from ..players.methods import Method
from .anchors import ANCHORS, REWARDS_V1, SUITE_NAME

STOCK, OPEN = "suite-v1-stock", "suite-v1-open"
RANDOM_CHOICE = "random-choice"
_IDS = {task.test_set: task.env_id for task in TASKS}


@dataclasses.dataclass(frozen=True)
class SuiteTask:
    """A test set, with its scale.

    Args:
        test_set: its name.
        high, low: the methods that score 1 and 0.
        ceiling: a method that shows how much is left, if one is known.
        slots: how many of the test set's first slots count; by default all.
        short: whether it is played in its short form.
    """

    test_set: str
    high: str = "joint"
    low: str = "random"
    ceiling: str | None = None
    slots: int | None = None
    short: bool = False

    @property
    def env_id(self) -> str | None:
        """The id to train on."""
        whole = _IDS[self.test_set]
        return next(key for key, each in SHORT_FORMS.items() if each == whole) if self.short else whole

    @property
    def anchors(self) -> tuple[str, ...]:
        """The methods that score 0 and 1, and then any ceiling."""
        return (self.low, self.high, self.ceiling) if self.ceiling else (self.low, self.high)

    def as_played(self, method: Method) -> Method:
        """In a short form, a .zip or an object with `predict` gets that form's observations and actions."""
        if not self.short:
            return method
        model = method.location if method.kind == "sb3" else method.origin.target
        if not (isinstance(model, str) or hasattr(model, "predict")):
            return method
        short_form = plugins.load(plugins.LOADERS_GROUP, "short-form")
        return Method(short_form(model, **method.options), method.name, folder=method.folder)


def _by_name(*tasks: SuiteTask) -> dict[str, SuiteTask]:
    return {task.test_set: task for task in tasks}


SUITES: dict[str, dict[str, SuiteTask]] = {
    SUITE_NAME: _by_name(*map(SuiteTask, ANCHORS)),
    STOCK: _by_name(
        *map(SuiteTask, ("easy-v0", "medium-v0", "hard-v0")),
        SuiteTask("budget-v0", "price-rule", RANDOM_CHOICE, "clairvoyant", short=True),
        SuiteTask("queue-v0", "deadline-index", RANDOM_CHOICE, short=True),
        SuiteTask("sensing-v0", "belief", RANDOM_CHOICE, "belief", slots=2048, short=True),
    ),
    OPEN: _by_name(
        *map(SuiteTask, ("default-v0", "coupled-v0", "fair-v0", "rsma-v0", "secrecy-v0", "active-v0")),
        SuiteTask("tracking-v0", "joint-predicted", ceiling="joint@truth"),
        SuiteTask("budget-v0", "price-rule", ceiling="clairvoyant"),
        SuiteTask("queue-v0", "deadline-index"),
        SuiteTask("pilots-v0", ceiling="joint@truth"),
        SuiteTask("blind-v0", "kalman", ceiling="joint@truth"),
        SuiteTask("sensing-v0", "belief", ceiling="belief"),
    ),
}
"""Each suite's tasks, by the name of the test set."""


def tasks_of(suite: str, names: Sequence[str] | None = None) -> dict[str, SuiteTask]:
    """A suite's tasks, or those of them that are named, in the suite's order."""
    if names is None:
        return SUITES[suite]
    if suite == SUITE_NAME:
        raise ValueError(f"{SUITE_NAME} is scored whole. Leave tasks out, or choose {STOCK} or {OPEN}.")
    listed = [names] if isinstance(names, str) else names
    if not (wanted := {check_choice("task", name, SUITES[suite]) for name in listed}):
        raise ValueError("tasks must name at least one test set; got none.")
    return {name: task for name, task in SUITES[suite].items() if name in wanted}


def frozen_rewards(suite: str, task: str) -> tuple[float, ...]:
    """The mean rewards of a task's `anchors`."""
    return ANCHORS[task] if suite == SUITE_NAME else REWARDS_V1[suite][task]
