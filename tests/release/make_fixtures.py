"""Make a release's fixtures. Run it with that release importable, never with later code:

python make_fixtures.py CHECKOUT_OF_THE_RELEASE NEW_FOLDER

The new folder is named as the release is in recipes.py.
"""

import contextlib
import importlib
import importlib.metadata
import inspect
import io
import json
import os
import pickle
import pkgutil
import re
import shutil
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import h5py
import numpy as np
import stable_baselines3
from playing import environment_of, trajectory
from recipes import RELEASES
from scipy.io import savemat

import star_agents
import star_baselines
import star_env
from star_agents import training
from star_env import launch
from star_env.evaluation import export_minari


def channel_files(release, problems):
    star_env.save_problems("saved.npz", problems)
    star_env.save_problems("saved.mat", problems)
    last = {name: np.stack([each.as_dict()[name] for each in problems], -1) for name in problems[0].as_dict()}
    workspace = {"G": last["sbs_ris"], "Hr": last["ris_su"][:, 0], "SU_side": [0.0, 1.0], "noise_dBm": -90}
    savemat("workspace.mat", workspace | {"note": "text", "settings": {"runs": 3}}, do_compression=True)
    first = problems[0]
    np.savez("one_slot.npz", sbs_ris=first.sbs_ris.astype(np.complex64), ris_su=first.ris_su[:, 0].real)
    np.savez("one_user.npz", sbs_ris=first.sbs_ris, ris_su=first.ris_su[0], sbs_su=first.sbs_su[0])
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        for name in last.keys() - {"sbs_su"}:
            array = np.atleast_2d(last[name]).T * 1.0
            is_complex = np.iscomplexobj(array)
            file[name] = (
                np.rec.fromarrays([array.real, array.imag], names="real,imag") if is_complex else array
            )
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open("v73.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    cells = np.empty(2, object)
    cells[:] = "text", last["sbs_su"][:, 0]
    savemat(
        "nested.mat", {"ch": {"G": last["sbs_ris"], "Hr": last["ris_su"][:, 0].swapaxes(0, 1)}, "A": cells}
    )
    with h5py.File("plain.h5", "w") as file:
        file.update({name: np.moveaxis(array[..., :1], -1, 0) for name, array in last.items()})
    for path in Path().iterdir():
        if path.name not in release.channel_files:
            path.unlink()
    read = {
        f"{name}/{field}": np.stack([each.as_dict()[field] for each in star_env.load_problems(name, **how)])
        for name, how in release.channel_files.items()
        for field in last
    }
    np.savez_compressed("as_read.npz", **read)
    Path("scenario.toml").write_text('format_version = 1\nchannels = "saved.npz"\nphase_bits = 2\n')


def pickles(release, problem):
    env = star_env.StarCREnv(**release.pickled_scenario)
    objects = {
        "problem": problem,
        "solution": star_baselines.solve(problem),
        "surfaces": dict(star_env.SURFACES),
        **{name: getattr(env, name) for name in ("scenario", "observation_space", "action_space")},
    }
    if hasattr(star_env, "OBJECTIVES"):
        objects["objectives"] = {name: star_env.get_objective(name) for name in star_env.OBJECTIVES}
        objects["hardware"] = star_env.get_surface("coupled", 2, 0.4)
        objects["settings"] = training.Settings("gradient", momentum=0.4)
    Path("objects.pickle").write_bytes(pickle.dumps(objects))


def runs(release):
    """Each run and model, and what the release makes of it: its actions, and one more interval."""
    expected = {}
    for name, run in release.runs.items():
        interval = run.interval
        settings = training.Settings(
            steps=2 * interval, interval=interval, validation_slots=4, **run.settings
        )
        options = {"progress": False} | ({"ranges": run.ranges} if run.ranges else {})
        if run.seeds:
            training.train_seeds(f"runs/{name}", run.seeds, settings, run.scenario, workers=1, **options)
        else:
            training.train(f"runs/{name}", settings, run.scenario, **options)
        observation = gym.make("StarCR-v0", **run.scenario).reset(seed=0)[0]
        for each in run.folders(name):
            expected[each] = {"action": star_agents.load(f"runs/{each}").predict(observation)[0].tolist()}
            shutil.rmtree(f"runs/{each}/tensorboard")  # Its file names hold the machine's.
            training.resume(shutil.copytree(f"runs/{each}", "longer"), steps=3 * interval, progress=False)
            last = np.genfromtxt("longer/progress.csv", delimiter=",", names=True)[-1]
            expected[each]["resumed"] = {key: last[key] for key in run.metrics}
            shutil.rmtree("longer")
    for name, recipe in release.models.items():
        env, policy = environment_of(recipe), getattr(star_agents, recipe.policy, recipe.policy)
        model = getattr(stable_baselines3, recipe.algorithm)(policy, env, seed=0, **recipe.arguments)
        model.save(f"runs/{name}.zip", exclude=["lr_schedule", "exploration_schedule"])
        expected[name] = {"action": model.predict(env.reset(seed=0)[0], deterministic=True)[0].tolist()}
    Path("runs/expected.json").write_text(json.dumps(expected))
    for path in Path("runs").rglob("*.zip"):
        drop_system_info(path)


def drop_system_info(path):
    """SB3 describes the machine in each .zip, and never needs that again."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if name != "system_info.txt"}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def interface(release):
    """Every module's public names, with their parameters; every flag; and every method with a name."""

    def parameters(function):
        return list(inspect.signature(function).parameters) if inspect.isfunction(function) else None

    names = {}
    for package in (star_env, star_baselines, star_agents):
        inner = [each.name for each in pkgutil.walk_packages(package.__path__, package.__name__ + ".")]
        for module in map(importlib.import_module, [package.__name__, *inner]):
            defined = re.findall(
                r"^(?:def |class )?([A-Za-z]\w*)(?=[(:]| =|,)", inspect.getsource(module), re.M
            )
            for name in {*defined, *getattr(module, "__all__", ())} & vars(module).keys():
                value = getattr(module, name)
                if hasattr(value, "py_func"):  # Kernels are internal.
                    continue
                names[f"{module.__name__}:{name}"] = parameters(value)
                for member, each in vars(value).items() if inspect.isclass(value) else ():
                    if member == "__init__" or not member.startswith("_"):
                        names[f"{module.__name__}:{name}.{member}"] = parameters(each)
    flags = {}
    for command in release.commands:
        program, *subcommand = command.split()
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            getattr(launch, program)([*subcommand, "--help"])
        flags[command] = re.findall(r"^  (--[\w-]+)", text.getvalue(), re.M)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(names.items()))
    methods = sorted(importlib.metadata.entry_points(group="star_env.methods").names)
    head = f'"flags": {json.dumps(flags)},\n"methods": {json.dumps(methods)}'
    Path("interface.json").write_text(f'{{{head},\n"names": {{\n{lines}\n}}}}\n')


def examples(checkout):
    found = {
        page.relative_to(checkout).as_posix().removeprefix("docs/"): {
            language: re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.M)
            for language in ("python", "sh")
        }
        for page in [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]
    }
    Path("examples.json").write_text(json.dumps(found, indent=1) + "\n")


def main():
    checkout, out = (Path(each).resolve() for each in sys.argv[1:])
    release = RELEASES[out.name]
    (out / "channels").mkdir(parents=True)
    os.chdir(out / "channels")
    envs = star_env.StarCRVectorEnv(5, n_elements=6)
    envs.reset(seed=0)
    channel_files(release, envs.problems)
    played = {
        f"{name}/{part}": values
        for name, each in release.scenarios.items()
        for part, values in trajectory(*each, release.vector_width).items()
    }
    os.chdir(out)
    np.savez_compressed("trajectories.npz", **played)
    pickles(release, envs.problems[0])
    runs(release)
    launch.evaluate([*release.results.split(), "--workers", "1", "--quiet", "--out", "results"])
    if release.suite:
        launch.evaluate(["suite", *release.suite.split(), "--workers", "1", "--quiet", "--out", "suite"])
    os.environ["MINARI_DATASETS_PATH"] = str(out / "minari")
    export_minari("star/joint-v0", "joint", episodes=2, episode_slots=2, **release.dataset)
    for pattern in ("*.png", "*-journal", ".lock"):
        for unneeded in out.rglob(pattern):
            unneeded.unlink()
    interface(release)
    examples(checkout)


if __name__ == "__main__":
    main()
