/*
 * Written from the description in A. Pineda's thesis (ITESM, 1999). Where that is silent the
 * model is unkind: it does one thing at a time, never times out, and reads an undriven bus
 * as ones. Whatever would hurt a real chip is reported as "harm-...".
 */
#include "rpc_chip.h"

#include <string.h>

#define PREAMBLE_US 3200
#define SHORTEST_RESET_US 2000

struct pins pins = {true, true, true, true, true, UNDRIVEN, UNDRIVEN};
struct quirks quirks = {.reaction_us = 5, .hang_after = -1};

static enum {
    LISTENING, RECEIVING, TRANSMITTING,
    AWAIT_TXR_LOW, AWAIT_TXR_HIGH,
    OFFER_NIBBLE, AWAIT_RXA_LOW, AWAIT_RXA_HIGH,
} state;

static uint8_t buffer[32];
static size_t nibble, held;
static long air_us, reacting_us, reset_us;

/* Preamble, 7 bits of sync, then 12 bits for each byte and the checksum, at 25.6 us a bit. */
static long air_time_us(size_t length)
{
    return PREAMBLE_US + (7 + 12 * ((long)length + 1)) * 256 / 10;
}

/* True when the chip gets round to the move that `cue` calls for. */
static bool reacts(bool cue)
{
    if (!cue || quirks.hang_after == 0 || ++reacting_us < quirks.reaction_us)
        return false;
    reacting_us = 0;
    if (quirks.hang_after > 0)
        quirks.hang_after--;
    return true;
}

static void take_nibble(void)
{
    if (pins.host_bus == UNDRIVEN)
        report("harm-read-undriven-bus", NULL, 0);
    int value = pins.host_bus & 0x0F;
    if (nibble % 2 == 0)
        buffer[nibble / 2] = (uint8_t)value;
    else
        buffer[nibble / 2] |= (uint8_t)(value << 4);
    nibble++;
    pins.txa = true;
    state = AWAIT_TXR_LOW;

    size_t length = buffer[0] & 0x1F;
    if (nibble == 2 && (buffer[0] >= 0x80 || length < 2 || length > 28)) {
        report(buffer[0] >= 0x80 ? "harm-eeprom" : "harm-bad-count", buffer, 1);
        state = LISTENING;
    } else if (nibble > 2 && nibble == 2 * length) {
        held = length;
        air_us = air_time_us(length);
        state = TRANSMITTING;
    }
}

static void run(void)
{
    switch (state) {
    case LISTENING:
        nibble = 0;
        if (!pins.txr)
            state = AWAIT_TXR_LOW;
        break;
    case AWAIT_TXR_LOW:
        if (reacts(!pins.txr)) {
            pins.txa = false;
            state = AWAIT_TXR_HIGH;
        }
        break;
    case AWAIT_TXR_HIGH:
        if (reacts(pins.txr))
            take_nibble();
        break;
    case TRANSMITTING:
        if (--air_us == 0) {
            report("transmitted", buffer, held);
            state = LISTENING;
        }
        break;
    case RECEIVING:
        if (--air_us == 0) {
            report("received", buffer, held);
            nibble = 0;
            state = OFFER_NIBBLE;
        }
        break;
    case OFFER_NIBBLE:
        if (reacts(true)) {
            pins.rxr = false;
            state = AWAIT_RXA_LOW;
        }
        break;
    case AWAIT_RXA_LOW:
        if (reacts(!pins.rxa)) {
            pins.chip_bus = nibble % 2 ? buffer[nibble / 2] >> 4 : buffer[nibble / 2] & 0x0F;
            pins.rxr = true;
            state = AWAIT_RXA_HIGH;
        }
        break;
    case AWAIT_RXA_HIGH:
        if (reacts(pins.rxa)) {
            /* The nibble is no longer promised, so a late read gets a wrong one. */
            pins.chip_bus ^= 0x0F;
            state = OFFER_NIBBLE;
            if (++nibble == 2 * held) {
                report("taken", buffer, held);
                pins.chip_bus = UNDRIVEN;
                state = LISTENING;
            }
        }
        break;
    }
}

void chip_step(void)
{
    if (!pins.reset || quirks.unplugged) {
        if (!pins.reset && reset_us++ == 0)
            report("reset", NULL, 0);
        pins.txa = pins.rxr = true;
        pins.chip_bus = UNDRIVEN;
        quirks.hang_after = -1;
        state = LISTENING;
        return;
    }
    if (reset_us > 0 && reset_us < SHORTEST_RESET_US)
        report("harm-short-reset", NULL, 0);
    reset_us = 0;
    run();
}

void chip_hear(const uint8_t *bytes, size_t length)
{
    if (state != LISTENING || !pins.reset || quirks.unplugged) {
        report("missed", bytes, length);
        return;
    }
    memcpy(buffer, bytes, length);
    held = length;
    air_us = air_time_us(length);
    state = RECEIVING;
}
