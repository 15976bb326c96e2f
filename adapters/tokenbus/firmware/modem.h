/* Moves packets between the serial port and the RPC chip. */
#ifndef MODEM_H
#define MODEM_H

void modem_start(void);

/* One step of work. Call it in a tight loop. */
void modem_poll(void);

#endif
