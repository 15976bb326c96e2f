/* A Modbus TCP load generator: load PORT UNIT CLIENTS SECONDS PERIOD_US
 *
 * Each client reads 100 registers and checks the reply. With a period of 0 it asks again at once.
 * Otherwise it asks on a schedule, and latency runs from the scheduled time, so that a stall
 * counts against every request that it delays.
 * Prints replies a second, then the median, 99th percentile and longest latency in ms.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { REGISTERS = 100, REPLY = 9 + 2 * REGISTERS, MAX_CLIENTS = 64, MAX_SAMPLES = 1 << 23 };

struct client {
    unsigned short transaction;
    int waiting, have;
    double due;
    unsigned char reply[REPLY];
};

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

static void check(int fine, const char *what) {
    if (!fine) {
        fprintf(stderr, "load: %s\n", what);
        exit(1);
    }
}

static int ascending(const void *a, const void *b) {
    return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static int dial(int port) {
    struct sockaddr_in to = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int fd = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    check(connect(fd, (struct sockaddr *)&to, sizeof to) == 0, "cannot connect");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return fd;
}

static void ask(int fd, struct client *c, int unit) {
    c->transaction++;
    unsigned char request[] = {c->transaction >> 8, c->transaction, 0, 0, 0, 6, unit, 3,
                               0, 0, 0, REGISTERS};
    check(write(fd, request, sizeof request) == sizeof request, "cannot send");
    c->waiting = 1;
}

static int answered(int fd, struct client *c) {
    ssize_t got = read(fd, c->reply + c->have, REPLY - c->have);
    check(got > 0, "the server closed the connection");
    c->have += got;
    check(c->have < 8 || c->reply[7] == 3, "the server answered with an exception");
    if (c->have < REPLY) return 0;
    check((c->reply[0] << 8 | c->reply[1]) == c->transaction, "the reply is another request's");
    c->have = c->waiting = 0;
    return 1;
}

int main(int argc, char **argv) {
    static struct client clients[MAX_CLIENTS];
    static struct pollfd fds[MAX_CLIENTS];
    static float samples[MAX_SAMPLES];
    check(argc == 6 && atoi(argv[3]) <= MAX_CLIENTS, "PORT UNIT CLIENTS SECONDS PERIOD_US");
    int unit = atoi(argv[2]), n = atoi(argv[3]), count = 0;
    double period = atof(argv[5]) / 1e6;
    for (int i = 0; i < n; i++) {
        fds[i] = (struct pollfd){dial(atoi(argv[1])), POLLIN, 0};
        ask(fds[i].fd, &clients[i], unit); /* not timed: some servers are slow to accept */
        while (!answered(fds[i].fd, &clients[i])) continue;
    }
    double began = now(), end = began + atof(argv[4]), t = began;
    for (int i = 0; i < n; i++) clients[i].due = began + period * i / n;
    while (t < end && count < MAX_SAMPLES - n) {
        double wait = end - t;
        for (int i = 0; i < n; i++) {
            struct client *c = &clients[i];
            if (!c->waiting && c->due <= t) ask(fds[i].fd, c, unit);
            if (!c->waiting && c->due - t < wait) wait = c->due - t;
        }
        ppoll(fds, n, &(struct timespec){wait, (wait - (long)wait) * 1e9}, NULL);
        t = now();
        for (int i = 0; i < n; i++) {
            struct client *c = &clients[i];
            if (fds[i].revents && answered(fds[i].fd, c)) {
                samples[count++] = (t - c->due) * 1e3;
                c->due = period ? c->due + period : t;
            }
        }
    }
    check(count > 0, "no reply");
    qsort(samples, count, sizeof *samples, ascending);
    printf("%f %f %f %f\n", count / (t - began), samples[count / 2], samples[count * 99L / 100],
           samples[count - 1]);
    return 0;
}
