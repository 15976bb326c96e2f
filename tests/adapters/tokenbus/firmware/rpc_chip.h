/* A model of the Radiometrix RPC chip, seen from its pins. It shares no code with the modem. */
#ifndef RPC_CHIP_H
#define RPC_CHIP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define UNDRIVEN (-1)

/* Voltage levels: true is 5 V, so a control line is active when false. */
struct pins {
    bool txr, rxa, reset; /* from the host */
    bool txa, rxr;        /* from the chip */
    int host_bus, chip_bus;
};

struct quirks {
    long reaction_us; /* the delay before each move of the handshake */
    long hang_after;  /* moves until it freezes, or -1; a reset cures it */
    bool unplugged;   /* no reset cures that */
};

extern struct pins pins;
extern struct quirks quirks;

/* Let one microsecond pass. */
void chip_step(void);

/* Another station begins to transmit. */
void chip_hear(const uint8_t *bytes, size_t length);

/* Supplied by the bench. */
void report(const char *event, const uint8_t *bytes, size_t length);

#endif
