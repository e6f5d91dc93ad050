import os
import subprocess
import sys

SCRIPT = """
import bayesir
fit = bayesir.fit("texas", end="2020-05-01", seed=1, draws=50, tune=50, chains=2, cores=1, progress=False)
print(fit.summary()["mean"].tolist())
"""


def test_the_worker_that_compiles_draws_the_same_as_those_that_load_its_cache(tmp_path):
    command, env = [sys.executable, "-W", "ignore", "-c", SCRIPT], os.environ | {"BAYESIR_CACHE": str(tmp_path)}
    compiling, loading = (subprocess.check_output(command, env=env) for _ in range(2))
    assert compiling == loading
