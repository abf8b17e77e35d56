"""Generates slmem.v1 from the repository's protos. A source archive already has it."""

from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Generate(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root, "src")
        protos = Path(self.root, "../../proto").resolve()
        if Path(self.root, "PKG-INFO").exists():
            return
        files = [f"slmem/v1/{name}.proto" for name in ("registers", "gateway", "control")]
        outputs = [f"--python_out={source}", f"--pyi_out={source}"]
        if protoc.main(["protoc", f"-I{protos}", *outputs, *files]) != 0:
            raise RuntimeError(f"cannot compile the protos in {protos}")
        (source / "slmem/v1/__init__.py").touch()
