import numpy as np
import pytest
from files.writing import save_v73
from scipy.io import savemat


@pytest.fixture(params=["npz", "v5", "v7", "v7.3"])
def write(request, tmp_path):
    def write(arrays):
        path = tmp_path / ("lab.npz" if request.param == "npz" else "lab.mat")
        if request.param == "npz":
            np.savez(path, **arrays)
        elif request.param == "v7.3":
            save_v73(path, arrays)
        else:
            savemat(path, arrays, do_compression=request.param == "v7")
        return path

    return write
