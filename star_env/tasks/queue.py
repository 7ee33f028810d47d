"""Four SUs with packets that expire, so whom to serve now decides what can be completed later."""

from .task import Task

TASK = Task(
    "StarCR-Queue-v0", "queue-v0", {"n_su": 4, "traffic": "packets", "episode_slots": 64}, test_slots=6400
)
