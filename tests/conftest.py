import os

from hypothesis import settings

# Tests run two at a time, so each keeps to one thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# What a test finds on stderr must not depend on whether the kernels were compiled before.
os.environ["STAR_ENV_COMPILE_NOTICE_SHOWN"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
