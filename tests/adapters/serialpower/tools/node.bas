' A greenhouse node, written for these tests. Its IDs are invented.
#picaxe 08m
#rem
SYMBOL IDavailableTimeSlot = 1
#endrem

SYMBOL IDcallerInfo = b1
SYMBOL systemBase = $F0           ; Jürgen's choice: 21 °C
SYMBOL IDavailableTimeSlot = 250  ' SYMBOL IDavailableTimeSlot = 2
symbol idroamsendingprocess=$FB
Symbol	IDregisterSendingProcess	=	%11111100
REM SYMBOL IDunRegisterSendingProcess = 3
SYMBOL IDunRegisterSendingProcess = systemBase + 13
SYMBOL lastID = 254 : SYMBOL IDroamPlugNplayNode = lastID
SYMBOL IDflashLEDmasterNode = 0xF9 REM the master's LED
SYMBOL IDthermometer = 11

main:
	sertxd ("it's: SYMBOL IDavailableTimeSlot = 4")
	GOTO main
