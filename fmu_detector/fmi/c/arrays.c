/* The detector without FMI: for logs, and for embedding in a controller (see embedded.h). */
#include "instance.c"

#ifndef FD_EXPORT
#if defined(_WIN32)
#define FD_EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define FD_EXPORT __attribute__((visibility("default")))
#else
#define FD_EXPORT
#endif
#endif

FD_EXPORT size_t fd_size(void) { return offsetof(Instance, block) + BLOCK_BYTES; }

FD_EXPORT void fd_start(void *memory) {
    memset(memory, 0, fd_size());
    instance_init(memory);
}

FD_EXPORT const double *fd_step(void *memory, const double *reals, const double *switches) {
    Instance *self = memory;
    const int64_t number = self->block.signals.number + 1;
    verdict_judge(&self->block, self->values, number, (double)number * FD_PERIOD, reals, switches,
                  0);
    return self->values;
}

FD_EXPORT void fd_acknowledge(void *memory) {
    alarm_acknowledge(&((Instance *)memory)->block.alarm);
}

/* Judges many numbered samples. Arrays hold one signal or output after another, each `count`
 * long: signals are the reals then the switches, and outputs are the ports from `alarm` on. */
FD_EXPORT void fd_run(void *memory, size_t count, const int64_t *numbers, const double *times,
                      const double *signals, const double *slack, double *outputs) {
    Instance *self = memory;
    double sample[FD_REALS + FD_SWITCHES], extra[AT_LEAST_ONE(FD_REALS)] = {0.0};
    for (size_t row = 0; row < count; row++) {
        for (int at = 0; at < FD_REALS + FD_SWITCHES; at++)
            sample[at] = signals[(size_t)at * count + row];
        for (int at = 0; slack && at < FD_REALS; at++) extra[at] = slack[(size_t)at * count + row];
        verdict_judge(&self->block, self->values, numbers[row], times[row], sample,
                      sample + FD_REALS, slack ? extra : 0);
        for (int port = PORTS.alarm; port < FD_PORTS; port++)
            outputs[(size_t)(port - PORTS.alarm) * count + row] = self->values[port];
    }
}
