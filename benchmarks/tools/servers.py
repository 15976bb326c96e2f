"""The Python Modbus servers that the bridge is measured against: servers.py NAME PORT"""

import sys


def pymodbus(port: int) -> None:
    from pymodbus.server import StartTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    registers = SimData(0, count=100, values=17, datatype=DataType.REGISTERS)
    StartTcpServer(SimDevice(0, [registers]), address=("127.0.0.1", port))


def pymodbustcp(port: int) -> None:
    from pyModbusTCP.server import ModbusServer

    ModbusServer("127.0.0.1", port).start()


if __name__ == "__main__":
    {"pymodbus": pymodbus, "pyModbusTCP": pymodbustcp}[sys.argv[1]](int(sys.argv[2]))
