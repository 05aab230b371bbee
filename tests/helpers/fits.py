"""Running `opora fit`, where it must succeed and where it must refuse."""

import json
from pathlib import Path


def fitted(opora, log, config, *arguments):
    result = opora("fit", log, "--config", config, *arguments, "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)


def refusal(opora, log, config, *arguments):
    """The message, once it is sure that nothing was written."""
    result = opora("fit", log, "--config", config, "--output", "refused.toml", *arguments)
    assert (result.code, result.out) == (2, "") and not Path("refused.toml").exists()
    return result.err
