"""Make a release's fixtures. Run it with that release importable, never with later code:

python make_fixtures.py CHECKOUT_OF_THE_RELEASE NEW_FOLDER
"""

import contextlib
import importlib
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
from recipes import CHANNEL_FILES, RUN_SCENARIO, RUNS, SCENARIOS, trajectory
from scipy.io import savemat
from stable_baselines3 import PPO, SAC

import star_agents
import star_baselines
import star_env
from star_agents.training import Settings, resume, train
from star_env import launch
from star_env.evaluation import export_minari


def channel_files(problems):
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
    read = {
        f"{name}/{field}": np.stack([each.as_dict()[field] for each in star_env.load_problems(name, **how)])
        for name, how in CHANNEL_FILES.items()
        for field in last
    }
    np.savez_compressed("as_read.npz", **read)
    Path("scenario.toml").write_text('format_version = 1\nchannels = "saved.npz"\nphase_bits = 2\n')


def runs():
    """Each run, and what the release makes of it: its actions, and one more interval."""
    env = gym.make("StarCR-v0", **RUN_SCENARIO)
    observation, expected = env.reset(seed=0)[0], {}
    for name, settings in RUNS.items():
        settings = Settings(steps=64, interval=32, validation_slots=4, **settings)
        agent = train(f"runs/{name}", settings, RUN_SCENARIO, progress=False)
        expected[name] = {"action": agent.predict(observation)[0].tolist()}
        shutil.rmtree(f"runs/{name}/tensorboard")  # Its file names hold the machine's.
        for unneeded in ("learning_curve.png", ".lock"):
            Path("runs", name, unneeded).unlink(missing_ok=True)
        resume(shutil.copytree(f"runs/{name}", "longer"), steps=96, progress=False)
        last = np.genfromtxt("longer/progress.csv", delimiter=",", names=True)[-1]
        expected[name]["resumed"] = {key: last[key] for key in ("train_reward", "validation_reward")}
        shutil.rmtree("longer")
    models = {
        "mlp": PPO("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, seed=0),
        "sac": SAC(star_agents.StarSACPolicy, env, buffer_size=1, policy_kwargs={"rounds": 1, "width": 4}),
    }
    for name, model in models.items():
        model.save(f"runs/{name}.zip", exclude=["lr_schedule"])
        expected[name] = {"action": model.predict(observation, deterministic=True)[0].tolist()}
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


def interface():
    """Every module's public names, with the parameters of its functions and methods, and every flag."""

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
    for command in ("train", "evaluate", "evaluate paper", "evaluate export"):
        program, *subcommand = command.split()
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            getattr(launch, program)([*subcommand, "--help"])
        flags[command] = re.findall(r"^  (--[\w-]+)", text.getvalue(), re.M)
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(names.items()))
    Path("interface.json").write_text(f'{{"flags": {json.dumps(flags)},\n"names": {{\n{lines}\n}}}}\n')


def examples(checkout):
    found = {
        page.name: {
            language: re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.M)
            for language in ("python", "sh")
        }
        for page in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    }
    Path("examples.json").write_text(json.dumps(found, indent=1) + "\n")


def main():
    checkout, out = (Path(each).resolve() for each in sys.argv[1:])
    (out / "channels").mkdir(parents=True)
    os.chdir(out / "channels")
    envs = star_env.StarCRVectorEnv(5, n_elements=6)
    envs.reset(seed=0)
    channel_files(envs.problems)
    played = {
        f"{name}/{part}": values
        for name, each in SCENARIOS.items()
        for part, values in trajectory(*each).items()
    }
    os.chdir(out)
    np.savez_compressed("trajectories.npz", **played)
    env = star_env.StarCREnv(n_elements=6, surface="coupled", phase_bits=2)
    objects = {
        "problem": envs.problems[0],
        "solution": star_baselines.solve(envs.problems[0]),
        "surfaces": dict(star_env.SURFACES),
        **{name: getattr(env, name) for name in ("scenario", "observation_space", "action_space")},
    }
    Path("objects.pickle").write_bytes(pickle.dumps(objects))
    runs()
    command = "--methods none random --slots 3 --n-elements 4 --sweep phase_bits=null,2 --workers 1 --quiet"
    launch.evaluate([*command.split(), "--out", "results"])
    for picture in Path("results").glob("*.png"):
        picture.unlink()
    Path("results/store.sqlite-journal").unlink()
    os.environ["MINARI_DATASETS_PATH"] = str(out / "minari")
    export_minari("star/joint-v0", "joint", episodes=2, episode_slots=2, **RUN_SCENARIO)
    interface()
    examples(checkout)


if __name__ == "__main__":
    main()
