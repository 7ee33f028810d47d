"""Train an agent. `python train.py --help` has examples."""

from star_env.commands.launch import train

if __name__ == "__main__":
    train()
