# The token bus radio modem. See docs/protocols/tokenbus-modem.md.
BUILD ?= build
F_CPU ?= 16000000
AVR_CC ?= avr-gcc
AVR_OBJCOPY ?= avr-objcopy
PROGRAMMER ?= arduino
PORT ?= /dev/ttyACM0

SOURCES = atmega328p.c frame.c modem.c rpc.c
FLAGS = -mmcu=atmega328p -DF_CPU=$(F_CPU)UL -std=c11 -Os -Wall -Wextra -Wshadow -Wconversion -Werror

.PHONY: hex flash clean

# Always rebuilt: it takes a second, and a hex made for another crystal is never left over.
hex:
	mkdir -p "$(BUILD)"
	"$(AVR_CC)" $(FLAGS) -o "$(BUILD)/modem.elf" $(SOURCES)
	"$(AVR_OBJCOPY)" -O ihex -j .text -j .data "$(BUILD)/modem.elf" "$(BUILD)/modem.hex"

flash: hex
	avrdude -p atmega328p -c $(PROGRAMMER) -P "$(PORT)" -U "flash:w:$(BUILD)/modem.hex:i"

clean:
	rm -f "$(BUILD)/modem.elf" "$(BUILD)/modem.hex"
