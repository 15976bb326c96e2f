/*
 * A board on virtual time that joins the modem's logic to the model of the chip.
 *
 * Standard input is a script in order of time, and standard output is what happened. Both are
 * lines of "MICROSECONDS WORD ARGUMENT". Each call to the board takes a microsecond.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "modem.h"
#include "rpc_chip.h"

#define SERIAL_BYTE_US 87
#define SERIAL_BUFFER 255
/* The millisecond counter wraps 15 ms into every run. */
#define FIRST_MILLIS (65536 - 15)

static long now;

static struct {
    long at;
    char word[16], argument[8192];
} next;

static uint8_t wire[1 << 16];
static size_t written, arrived, consumed;
static long wire_free_at;

void report(const char *event, const uint8_t *bytes, size_t length)
{
    printf("%ld %s ", now, event);
    for (size_t i = 0; i < length; i++)
        printf("%02x", bytes[i]);
    putchar('\n');
}

static void fail(const char *why)
{
    fprintf(stderr, "at %ld us: %s\n", now, why);
    exit(1);
}

static size_t unhex(const char *text, uint8_t *bytes, size_t room)
{
    size_t length = strlen(text) / 2;
    if (length > room)
        fail("too many bytes in the script");
    for (size_t i = 0; i < length; i++)
        sscanf(text + 2 * i, "%2hhx", &bytes[i]);
    return length;
}

static void read_script(void)
{
    if (scanf("%ld %15s %8191s", &next.at, next.word, next.argument) != 3)
        fail("the script has no end");
}

static void obey(const char *word, const char *argument)
{
    uint8_t packet[32];
    if (!strcmp(word, "serial"))
        written += unhex(argument, wire + written, sizeof wire - written);
    else if (!strcmp(word, "air"))
        chip_hear(packet, unhex(argument, packet, sizeof packet));
    else if (!strcmp(word, "reaction"))
        quirks.reaction_us = atol(argument);
    else if (!strcmp(word, "hang"))
        quirks.hang_after = atol(argument);
    else if (!strcmp(word, "unplugged"))
        quirks.unplugged = atoi(argument);
    else if (!strcmp(word, "accept"))
        pins.txa = false;
    else if (!strcmp(word, "end"))
        exit(0);
    else
        fail("unknown word in the script");
}

static void tick(void)
{
    for (now++; next.at <= now; read_script())
        obey(next.word, next.argument);
    if (arrived < written && now >= wire_free_at) {
        arrived++;
        wire_free_at = now + SERIAL_BYTE_US;
    }
    if (arrived - consumed > SERIAL_BUFFER)
        fail("the serial buffer overflowed");
    chip_step();
    if (pins.host_bus != UNDRIVEN && pins.chip_bus != UNDRIVEN)
        fail("both sides drive the bus");
}

void board_set_tx_request(bool asserted)
{
    pins.txr = !asserted;
    tick();
}

void board_set_rx_accept(bool asserted)
{
    pins.rxa = !asserted;
    tick();
}

void board_set_reset(bool asserted)
{
    pins.reset = !asserted;
    tick();
}

bool board_tx_accept(void)
{
    tick();
    return !pins.txa;
}

bool board_rx_request(void)
{
    tick();
    return !pins.rxr;
}

void board_drive_bus(uint8_t nibble)
{
    if (pins.txa || pins.txr || nibble > 0x0F)
        fail("the bus was driven out of turn");
    pins.host_bus = nibble;
    tick();
}

void board_release_bus(void)
{
    pins.host_bus = UNDRIVEN;
    tick();
}

uint8_t board_read_bus(void)
{
    tick();
    return pins.chip_bus & 0x0F;
}

bool board_serial_read(uint8_t *byte)
{
    tick();
    if (consumed == arrived)
        return false;
    *byte = wire[consumed++];
    return true;
}

void board_serial_write(uint8_t byte)
{
    report("serial", &byte, 1);
    tick();
}

uint16_t board_millis(void)
{
    tick();
    return (uint16_t)(FIRST_MILLIS + now / 1000);
}

int main(void)
{
    read_script();
    modem_start();
    report("started", NULL, 0);
    for (;;)
        modem_poll();
}
