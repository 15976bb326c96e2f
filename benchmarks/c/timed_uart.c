/* A kernel module for a throw-away guest. QEMU's 16550 sends a byte in no time, so this makes the
 * second port report a busy transmitter for as long as a real one would. /proc/timed_uart lists
 * what the driver has written to the chip since the file was last read, with times in nanoseconds:
 *
 *     byte START END VALUE LINE_CONTROL
 *     rts TIME LEVEL
 */
#include <linux/module.h>
#include <linux/proc_fs.h>
#include <linux/seq_file.h>
#include <linux/serial_8250.h>
#include <linux/serial_reg.h>

#define MOST_EVENTS 4096

/* The kernel exports this, but declares it in a header that Debian does not ship. */
struct uart_8250_port *serial8250_get_port(int line);

static unsigned long character_ns = 572917; /* 11 bits at 19,200 baud */
module_param(character_ns, ulong, 0444);

struct event {
    u64 start;
    u8 reg, value, line_control;
};

static struct event events[MOST_EVENTS];
static unsigned int event_count;
static u8 line_control;
static u64 idle_from;
static unsigned int (*chip_read)(struct uart_port *, int);
static void (*chip_write)(struct uart_port *, int, int);

static void record(u64 start, int reg, int value)
{
    if (event_count < MOST_EVENTS)
        events[event_count++] = (struct event){start, reg, value, line_control};
}

static unsigned int read_register(struct uart_port *port, int reg)
{
    unsigned int value = chip_read(port, reg);

    if (reg == UART_LSR && ktime_get_ns() < idle_from)
        value &= ~UART_LSR_TEMT;
    return value;
}

static void write_register(struct uart_port *port, int reg, int value)
{
    u64 now = ktime_get_ns();

    if (reg == UART_LCR) {
        line_control = value;
    } else if (reg == UART_MCR) {
        record(now, reg, value);
    } else if (reg == UART_TX && !(line_control & UART_LCR_DLAB)) {
        u64 start = max(now, idle_from);

        record(start, reg, value);
        idle_from = start + character_ns;
    }
    chip_write(port, reg, value);
}

static int list_events(struct seq_file *file, void *unused)
{
    unsigned int index;

    for (index = 0; index < event_count; index++) {
        struct event *event = &events[index];

        if (event->reg == UART_MCR)
            seq_printf(file, "rts %llu %d\n", event->start, !!(event->value & UART_MCR_RTS));
        else
            seq_printf(file, "byte %llu %llu %u %u\n", event->start, event->start + character_ns,
                       event->value, event->line_control);
    }
    /* After an overflow the kernel calls this again with a larger buffer. */
    if (!seq_has_overflowed(file))
        event_count = 0;
    return 0;
}

static int __init attach(void)
{
    struct uart_port *port = &serial8250_get_port(1)->port;

    chip_read = port->serial_in;
    chip_write = port->serial_out;
    port->serial_in = read_register;
    port->serial_out = write_register;
    return proc_create_single("timed_uart", 0444, NULL, list_events) ? 0 : -ENOMEM;
}

module_init(attach);
MODULE_LICENSE("GPL");
