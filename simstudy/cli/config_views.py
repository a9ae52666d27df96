"""`--cfg` and `--info`: a job's config, and where it came from."""

from typing import Any

import yaml

from simstudy.cli.invocation import Invocation
from simstudy.core.errors import unknown


def config_text(invocation: Invocation, part: str, package: str | None) -> str:
    job, hydra = invocation.config.resolved, {"hydra": invocation.config.hydra}
    node: Any = {"job": job, "hydra": hydra, "all": hydra | job}[part]
    if package in (None, "_global_"):
        return yaml.safe_dump(node, sort_keys=False, allow_unicode=True)
    for key in str(package).split("."):
        inner = {str(k): item for k, item in node.items()} if isinstance(node, dict) else {}
        if key not in inner:
            raise unknown("key in --package", key, inner)
        node = inner[key]
    text = yaml.safe_dump(node, sort_keys=False, allow_unicode=True).removesuffix("...\n")
    return f"# @package {package}\n{text}"


def sources_text(invocation: Invocation) -> str:
    files = [f"  {path}" for path in invocation.config.files]
    lines = [f"{invocation.name} is composed from", *files, f"and writes to {invocation.folder}"]
    return "\n".join(lines)
