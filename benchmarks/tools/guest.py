"""Boots Debian's own kernel in QEMU, and runs a module of this checkout in it."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_CHECKOUT = Path(__file__).parents[2]
_DRIVERS = (
    *("virtio_ring", "virtio", "virtio_pci_legacy_dev", "virtio_pci_modern_dev", "virtio_pci"),
    *("netfs", "fscache", "9pnet", "9pnet_virtio", "9p"),
)
"""What Debian 12's kernel needs to mount the host's folders, in the order of loading."""
_TOOLS = ("qemu-system-x86_64", "apt-get", "dpkg", "make", "gcc-12")


def missing_tools() -> list[str]:
    return [tool for tool in _TOOLS if not shutil.which(tool)]


def _dependencies(package: str) -> list[str]:
    lines = subprocess.check_output(["apt-cache", "depends", package], text=True).splitlines()
    names = [line.split()[-1] for line in lines if line.strip().startswith("Depends:")]
    return [name for name in names if name.startswith("linux-") and "compiler" not in name]


def unpack_kernel(folder: Path) -> None:
    """Download the kernel, its headers and BusyBox once, and unpack them without installing."""
    if (folder / "complete").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    (headers,) = _dependencies("linux-headers-amd64")
    packages = *_dependencies("linux-image-amd64"), headers, *_dependencies(headers)
    subprocess.run(
        ["apt-get", "-qq", "download", "busybox-static", *packages], cwd=folder, check=True
    )
    for package in folder.glob("*.deb"):
        subprocess.run(["dpkg", "-x", package, folder], check=True)
        package.unlink()
    (folder / "complete").touch()


def _build_module(kernel: Path, source: Path, work: Path) -> Path:
    headers, common = (next(kernel.glob(f"usr/src/*-{end}")) for end in ("amd64", "common"))
    # The packaged makefile names the place where the headers would have been installed.
    (headers / "Makefile").write_text(f"include {common}/Makefile\n")
    shutil.copy(source, work)
    (work / "Kbuild").write_text(f"obj-m := {source.stem}.o\n")
    make = ["make", "-s", "-C", str(headers), f"M={work}", "CONFIG_DEBUG_INFO_BTF_MODULES="]
    subprocess.run([*make, "modules"], check=True)
    return work / f"{source.stem}.ko"


def _init_script(drivers: list[Path], shares: list[Path], module: str) -> str:
    options = "ro,trans=virtio,cache=loose,msize=262144"
    lines = [
        "#!/busybox sh",
        "/busybox mkdir -p /tools /proc /sys /dev /tmp",
        "/busybox --install -s /tools",
        "export PATH=/tools",
        "mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev",
        "ln -s usr/lib /lib; ln -s usr/lib64 /lib64",
        *(f"insmod /{driver.name}" for driver in drivers),
        *(
            f"mkdir -p '{share}'; mount -t 9p -o {options} share{number} '{share}'"
            for number, share in enumerate(shares)
        ),
        f"cd '{_CHECKOUT}'; '{sys.executable}' -m {module}",
        "poweroff -f",
    ]
    return "\n".join(lines) + "\n"


def run(kernel: Path, driver_source: Path, module: str) -> str:
    """Load the driver, run the Python module, and return what it printed.

    The guest's clock counts instructions, a nanosecond each, so the host's load does not show.
    Its second serial port leads nowhere.
    """
    shares = sorted({Path("/usr"), Path(sys.base_prefix), Path(sys.prefix), _CHECKOUT})
    shares = [each for each in shares if not set(each.parents) & set(shares)]
    with tempfile.TemporaryDirectory() as name:
        work, root = Path(name), Path(name) / "root"
        root.mkdir()
        drivers = [next(kernel.glob(f"lib/modules/**/{each}.ko")) for each in _DRIVERS]
        drivers.append(_build_module(kernel, driver_source, work))
        busybox = kernel / "bin" / "busybox"
        for file in (*drivers, busybox):
            shutil.copy(file, root)
        (root / "init").write_text(_init_script(drivers, shares, module))
        (root / "init").chmod(0o755)
        names = "\n".join(os.listdir(root)).encode()
        archive = subprocess.check_output(
            [busybox, "cpio", "-o", "-H", "newc"], input=names, cwd=root
        )
        (work / "initrd").write_bytes(archive)
        command = [
            *("qemu-system-x86_64", "-accel", "tcg", "-icount", "shift=0,sleep=off", "-m", "512"),
            *("-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio"),
            *("-serial", "null", "-initrd", str(work / "initrd")),
            *("-kernel", str(next(kernel.glob("boot/vmlinuz*")))),
            *("-append", "console=ttyS0 quiet panic=-1 mitigations=off"),
        ]
        for number, share in enumerate(shares):
            folder = f"local,path={share},mount_tag=share{number},security_model=none,readonly=on"
            command += "-virtfs", folder
        return subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True, timeout=900)
