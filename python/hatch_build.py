"""Puts the Go build into the wheel. GOOS and GOARCH choose the platform, as they do for Go."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# A Linux binary is static, so it suits any C library. Go's binaries need macOS 12.
PLATFORM_TAGS = {
    ("linux", "amd64"): "manylinux_2_17_x86_64.musllinux_1_1_x86_64",
    ("linux", "arm64"): "manylinux_2_17_aarch64.musllinux_1_1_aarch64",
    ("darwin", "amd64"): "macosx_12_0_x86_64",
    ("darwin", "arm64"): "macosx_12_0_arm64",
}


class GoBuild(BuildHookInterface[Any]):
    """Builds the command, unless RINGOPT_PREBUILT names a build of it."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        system, processor = self.go("env", "GOOS", "GOARCH").split()
        if (system, processor) not in PLATFORM_TAGS:
            raise RuntimeError(f"ringopt runs on Linux and macOS, on amd64 and arm64, and this is {system}/{processor}")
        self.scratch = tempfile.TemporaryDirectory()
        is_editable = version == "editable"
        program = Path(self.root, "src/ringopt/bin/ringopt") if is_editable else Path(self.scratch.name, "ringopt")
        program.parent.mkdir(exist_ok=True)
        prebuilt = os.environ.get("RINGOPT_PREBUILT")
        if prebuilt:
            shutil.copy(prebuilt, program)
        else:
            self.go("build", "-ldflags=-s -w", "-o", str(program), "./cmd/ringopt")
        if not is_editable:
            build_data["force_include"][str(program)] = "ringopt/bin/ringopt"
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + PLATFORM_TAGS[system, processor]

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()

    def go(self, *arguments: str) -> str:
        repository = Path(self.root).parent
        if not (repository / "go.mod").exists():
            raise RuntimeError("the Go sources are not beside this folder; install from a whole checkout, or a wheel")
        if not shutil.which("go"):
            raise RuntimeError("building ringopt needs Go, which is not on the PATH; install it, or install a wheel")
        environment = os.environ | {"CGO_ENABLED": "0"}
        return subprocess.check_output(["go", *arguments], cwd=repository, env=environment, text=True)
