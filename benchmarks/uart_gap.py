"""The gap inside a PBUS+ request, and RTS turn-round, on Linux's 8250 driver in QEMU.

A node drops a request whose bytes are over 4.3 ms apart. A pseudo-terminal cannot show this.
It needs Debian 12 on x86-64. The first run downloads Debian's kernel into `build/`.
"""

from pathlib import Path

from benchmarks.tools import guest, measuring


def main() -> None:
    if missing := guest.missing_tools():
        print(f"skipped: it needs {', '.join(missing)}")
        return
    kernel = measuring.BUILD / "debian-kernel"
    guest.unpack_kernel(kernel)
    driver = Path(__file__).parent / "c" / "timed_uart.c"
    output = guest.run(kernel, driver, "benchmarks.tools.uart_trials")
    print(output)
    if "until RTS drops" not in output:
        raise SystemExit("the guest did not finish its trials")


if __name__ == "__main__":
    main()
