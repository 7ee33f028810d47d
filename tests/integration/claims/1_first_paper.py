shares = fading.set_index(["n_elements", "method"])["share"].unstack()
supported = Path("runs/fading/differences.csv").read_text(encoding="utf-8").splitlines()
assert not fading["failures"].any()
assert 0.7 < shares.loc[4, "ppo"] < 0.9
assert next(x for x in supported if x.startswith("n_elements=4,ppo,random,")).endswith("True")
assert (shares["ppo"] > shares["random"]).all()
assert ((shares["ddpg"] - shares["random"]).abs() < 0.15).all()
reach = fading.query("method == 'ppo'").eval("reward_high - reward").tolist()
assert reach[0] < reach[-1]
assert Path("runs/fading/rewards.pdf").read_bytes().startswith(b"%PDF")

on_its_own, elsewhere = frozen["share"][0], unseen.set_index("method")["share"]
assert on_its_own > 0.88
assert 0.5 < elsewhere["frozen"] < on_its_own - 0.1
assert elsewhere["one action"] > 0.9 * elsewhere["fading"]
