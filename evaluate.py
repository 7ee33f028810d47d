"""Score methods on the same slots. `python evaluate.py --help` has examples."""

from star_env.commands.launch import evaluate

if __name__ == "__main__":
    evaluate()
