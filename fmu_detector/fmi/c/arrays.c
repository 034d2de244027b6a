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

FD_EXPORT void fd_ignore(void *memory, int signal) {
    if (0 <= signal && signal < FD_REALS + FD_SWITCHES)
        block_ignore(&((Instance *)memory)->block, signal, 1);
}

FD_EXPORT const double *fd_step(void *memory, const double *reals, const double *switches) {
    Instance *self = memory;
    const int64_t number = self->block.main_estimator.signals.number + 1;
    block_judge(&self->block, self->values, number, (double)number * FD_PERIOD, reals, switches, 0);
    return self->values;
}

FD_EXPORT void fd_acknowledge(void *memory) {
    Instance *self = memory;
    block_acknowledge(&self->block, self->values);
}

/* Numbered samples. `signals` holds the reals and then the switches, each `count` long. */
typedef struct {
    size_t count;
    const int64_t *numbers;
    const double *times, *signals, *slack;
} Samples;

typedef struct {
    double signals[FD_REALS + FD_SWITCHES], slack[AT_LEAST_ONE(FD_REALS)];
} Sample;

static inline void samples_take(const Samples *self, size_t row, Sample *sample) {
    for (int at = 0; at < FD_REALS + FD_SWITCHES; at++)
        sample->signals[at] = self->signals[(size_t)at * self->count + row];
    for (int at = 0; self->slack && at < FD_REALS; at++)
        sample->slack[at] = self->slack[(size_t)at * self->count + row];
}

/* `outputs` gets each port from `alarm` on, and `failed` a row of automata for each sample. */
FD_EXPORT void fd_run(void *memory, const Samples *samples, double *outputs, char *failed) {
    Instance *self = memory;
    Sample sample = {{0.0}, {0.0}};
    for (size_t row = 0; row < samples->count; row++) {
        samples_take(samples, row, &sample);
        block_judge(&self->block, self->values, samples->numbers[row], samples->times[row],
                    sample.signals, sample.signals + FD_REALS, samples->slack ? sample.slack : 0);
        for (int port = PORTS.alarm; port < PORTS.ignored; port++)
            outputs[(size_t)(port - PORTS.alarm) * samples->count + row] = self->values[port];
        memcpy(failed + row * FD_AUTOMATA, self->block.main_estimator.failed, FD_AUTOMATA);
    }
}

/* One automaton alone. `outputs` gets a row for each sample: see Judge.run_one in detector.py. */
FD_EXPORT void fd_run_one(void *memory, const Samples *samples, double *outputs, int automaton,
                          int sensor) {
    Instance *self = memory;
    Estimator *estimator = &self->block.main_estimator;
    Sample sample = {{0.0}, {0.0}};
    estimator->only = automaton;
    for (size_t row = 0; row < samples->count; row++) {
        Interval expected = {-INFINITY, INFINITY};
        samples_take(samples, row, &sample);
        verdict_judge(estimator, self->values, samples->numbers[row], samples->times[row],
                      sample.signals, sample.signals + FD_REALS, samples->slack ? sample.slack : 0);
        if (sensor >= 0) expected = verdict_expected(estimator, sensor);
        *outputs++ = estimator->failed[automaton];
        *outputs++ = self->values[PORTS.blind];
        *outputs++ = expected.low, *outputs++ = expected.high;
        for (int port = PORTS.evidence; port < PORTS.ignored; port++)
            *outputs++ = self->values[port];
    }
}
