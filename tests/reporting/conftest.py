import json

import pytest


@pytest.fixture(scope="session")
def stale_kernelspec(tmp_path_factory):
    """Environment variables under which "python3" is registered to an interpreter that is gone."""
    data = tmp_path_factory.mktemp("jupyter")
    spec = data / "kernels" / "python3" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": [str(data / "gone")], "display_name": "Old", "language": "python"}))
    return {"JUPYTER_PATH": str(data), "JUPYTER_DATA_DIR": str(data)}
