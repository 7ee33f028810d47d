"""Make a release's fixtures. Run it with that release importable, never with later code:

python make_fixtures.py CHECKOUT_OF_THE_RELEASE NEW_FOLDER

The new folder is named as the release is in recipes.py.
"""

import contextlib
import copy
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
from unittest import mock

import gymnasium as gym
import h5py
import numpy as np
import stable_baselines3
from offered import offered, parameters
from playing import environment_of, openings, trajectory
from recipes import GRID, NEWER_CHANNELS, RELEASES, code_of, own_algorithm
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
    np.savez("cascades.npz", via_su=first.ris_su[..., None] * first.sbs_ris)
    for name in release.channel_files:
        if scenario := NEWER_CHANNELS.get(Path(name).stem):
            envs = star_env.StarCRVectorEnv(3, **scenario)
            envs.reset(seed=0)
            star_env.save_problems(name, envs.problems)
    for path in Path().iterdir():
        if path.name not in release.channel_files:
            path.unlink()
    files = {name: star_env.load_problems(name, **how) for name, how in release.channel_files.items()}
    read = {
        f"{name}/{field}": np.stack([each.as_dict()[field] for each in slots])
        for name, slots in files.items()
        for field in slots[0].as_dict()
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
    if hasattr(star_env, "Access"):
        objects["access"] = star_env.Access([[2, 0], [2, 1]], [[0], [1], [0, 1]])
        objects["amplifier"], objects["reward"] = env.scenario.amplifier, env.scenario.objective_model
        objects["active"] = env.scenario.surface_model
        objects["newer_problem"] = star_env.load_problems("channels/both.npz")[0]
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
        arguments = copy.deepcopy(recipe.arguments)  # DDPG writes into its policy_kwargs.
        model = getattr(stable_baselines3, recipe.algorithm)(policy, env, seed=0, **arguments)
        model.save(f"runs/{name}.zip", exclude=["lr_schedule", "exploration_schedule"])
        expected[name] = {"action": model.predict(env.reset(seed=0)[0], deterministic=True)[0].tolist()}
    Path("runs/expected.json").write_text(json.dumps(expected))


def grids(release):
    """Tuned settings, folders of `train_suite`, and what each policy does once it is trained to the end."""
    from star_agents.training.studies import cells
    from star_agents.training.suite import stock

    options, keep = GRID | {"workers": 1, "progress": False}, cells.keep
    observation, expected = gym.make("StarCR-Easy-v0").reset(seed=0)[0], {}
    with mock.patch.object(stock, "LAYERS", [8]):  # To keep the files small. Each records its own.
        tuning = {key: x for key, x in options.items() if key != "seeds"} | {"steps": 512}
        algorithms = [algorithm for _, algorithm, _ in release.grids]
        training.tune_suite("tuning", algorithms, settings="grids/settings.json", **tuning)
        shutil.rmtree("tuning")
        options["settings"] = "grids/settings.json"
        for name, algorithm, stop in release.grids:

            def keep_or_stop(folder, files, stop=stop):
                keep(folder, files)
                if f"checkpoint-{stop}.zip" in files:
                    raise KeyboardInterrupt

            with mock.patch.object(cells, "keep", keep_or_stop), contextlib.suppress(KeyboardInterrupt):
                training.train_suite(f"grids/{name}", algorithm, **options)
            scores = training.train_suite(shutil.copytree(f"grids/{name}", "longer"), algorithm, **options)
            model = stock.algorithm_class(algorithm).load(f"longer/{algorithm}/easy-v0/seed-0/model.zip")
            action = model.predict(observation, deterministic=True)[0]
            expected[name] = {"action": action.tolist(), "reward": scores["reward"].item()}
            shutil.rmtree("longer")
    training.train_suite("grids/own", {"mine": own_algorithm}, **options)
    policy = pickle.loads(Path("grids/own/mine/easy-v0/seed-0/policy.pkl").read_bytes())
    expected["own"] = {"action": np.asarray(policy.predict(observation)).tolist()}
    Path("grids/expected.json").write_text(json.dumps(expected))


def first_slots(release):
    """Of the short forms, and of the shipped agents on their tasks."""
    played = {env_id: openings(env_id) for env_id in release.short_forms}
    for name, env_id in release.shipped:
        agent = star_agents.load(name)
        played[f"agent-{name}"] = {
            "reward": openings(env_id, lambda x, agent=agent: agent.predict(x)[0])["reward"]
        }
    return {f"{name}/{part}": values for name, parts in played.items() for part, values in parts.items()}


def drop_system_info(path):
    """SB3 describes the machine in each .zip, and never needs that again."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if name != "system_info.txt"}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def all_names():
    """Every module's names that begin with a letter, with their parameters."""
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
    return names


def interface(release, pages):
    """The names that are held, every flag, and every method with a name."""
    names, flags = all_names() if release.pins_all_names else offered(pages, Path()), {}
    for command in release.commands:
        program, *subcommand = command.split()
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            getattr(launch, program)([*subcommand, "--help"])
        flags[command] = re.findall(r"^  (--[\w-]+)", text.getvalue(), re.M)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(names.items()))
    methods = sorted(importlib.metadata.entry_points(group="star_env.methods").names)
    head = f'"flags": {json.dumps(flags)},\n"methods": {json.dumps(methods)}'
    Path("interface.json").write_text(f'{{{head},\n"names": {{\n{lines}\n}}}}\n')


def examples(checkout, pages):
    found = {page.relative_to(checkout).as_posix().removeprefix("docs/"): code_of(page) for page in pages}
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
    np.savez_compressed("trajectories.npz", **played, **first_slots(release))
    pickles(release, envs.problems[0])
    runs(release)
    if release.grids:
        grids(release)
    for path in out.rglob("*.zip"):
        drop_system_info(path)
    launch.evaluate([*release.results.split(), "--workers", "1", "--quiet", "--out", "results"])
    if release.suite:
        launch.evaluate(["suite", *release.suite.split(), "--workers", "1", "--quiet", "--out", "suite"])
    os.environ["MINARI_DATASETS_PATH"] = str(out / "minari")
    export_minari("star/joint-v0", "joint", episodes=2, episode_slots=2, **release.dataset)
    for pattern in ("*.png", "*-journal", ".lock"):
        for unneeded in out.rglob(pattern):
            unneeded.unlink()
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]
    interface(release, pages)
    examples(checkout, pages)


if __name__ == "__main__":
    main()
