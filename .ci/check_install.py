"""Install star-env as users do, outside the checkout, and run it there.

A wheel goes into one clean environment, without torch at first, and `git+file://` into another.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BASE_USE = """
import importlib.util, gymnasium as gym, star_baselines
assert importlib.util.find_spec("torch") is None
env = gym.make("star_env:StarCR-v0")
env.reset(seed=0)
assert star_baselines.solve(env.unwrapped.problem, "bcd", max_iterations=2).sum_rate > 0
best = star_baselines.solve(env.unwrapped.problem)
assert env.step(env.unwrapped.action_for(best.coefficients))[1] > 0.99 * best.sum_rate
"""
AGENT_USE = """
import gymnasium as gym, star_agents, sys
assert star_agents.__file__.startswith(sys.prefix)
for name in star_agents.SHIPPED:
    star_agents.load(name)
for surface in ("independent", "coupled"):
    env = gym.make("StarCR-v0", surface=surface)
    assert env.step(star_agents.load(f"rl-{surface}").predict(env.reset(seed=0)[0])[0])[1] > 1.0
"""


class Installation:
    """A clean environment, used from a folder that has an agents/ and a baselines/ of its own."""

    def __init__(self, folder: Path) -> None:
        self.venv, self.work, self.home = folder / "venv", folder / "work", folder / "home"
        for name in ("agents", "baselines"):
            (self.work / name).mkdir(parents=True)
            (self.work / name / "__init__.py").write_text("raise RuntimeError('the user\\'s own package')\n")
        subprocess.run([sys.executable, "-m", "venv", self.venv], check=True)

    def install(self, requirement: str) -> None:
        command = ["-m", "pip", "install", "-q", "--no-compile", "-c", ROOT / "constraints.txt", requirement]
        subprocess.run([self.venv / "bin" / "python", *command], check=True)

    def run(self, program: str, *arguments: str, status: int = 0) -> str:
        print("+", program, *arguments[:1], flush=True)
        variables = {
            name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")
        }
        variables["XDG_CACHE_HOME"] = str(self.home)
        command = [self.venv / "bin" / program, *arguments]
        result = subprocess.run(command, cwd=self.work, env=variables, capture_output=True, text=True)
        if result.returncode != status:
            raise SystemExit(f"{command} ended with {result.returncode}:\n{result.stdout}{result.stderr}")
        return result.stdout + result.stderr

    def make_read_only(self) -> None:
        """Permissions do not stop root, so a file also stands where each cache folder would go."""
        for package in self.venv.glob("lib/*/site-packages/star_*"):
            for folder in [path.parent for path in package.rglob("__init__.py")]:
                shutil.rmtree(folder / "__pycache__", ignore_errors=True)
                (folder / "__pycache__").touch()
                folder.chmod(0o555)

    def use_agents(self) -> None:
        self.run("python", "-c", AGENT_USE)
        self.run("star-train", "--steps", "64", "--interval", "64", "--validation-slots", "4", "--out", "run")
        table = self.run("star-evaluate", "--methods", "run", "gradient-independent", "--slots", "4")
        assert "status failed" not in table, table


def check_wheel(source: Path, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "build", "--wheel", source], check=True, stdout=subprocess.DEVNULL)
    (wheel,) = (source / "dist").glob("*.whl")
    from_wheel = Installation(folder)
    from_wheel.install(str(wheel))
    from_wheel.make_read_only()
    from_wheel.run("python", "-c", BASE_USE)
    assert list(from_wheel.home.rglob("*.nbi")), "A read-only install must cache in the user's folder."
    from_wheel.run("star-evaluate", "--slots", "4")
    assert 'pip install ".[agents]"' in from_wheel.run("star-train", "--help", status=2)
    from_wheel.install(f"{wheel}[agents]")
    from_wheel.use_agents()


def check_git(source: Path, folder: Path) -> None:
    from_git = Installation(folder)
    from_git.install(f"git+{source.as_uri()}")
    from_git.install("star-env[agents]")  # It is installed, so this only adds the extra's packages.
    from_git.use_agents()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        source = Path(scratch, "source")
        subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
        checks = [
            pool.submit(each, source, Path(scratch, each.__name__)) for each in (check_wheel, check_git)
        ]
        for each in checks:
            each.result()
    print("Both installs work.")


if __name__ == "__main__":
    main()
