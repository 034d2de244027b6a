/* A Model Exchange FMU, for FMI 2 and 3, that fails on each call that the standard forbids.
 * The GUID's number chooses its equations; test_exchange.py names them. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

enum { DECAY, DELAY, ROOT, BLIND, WALL, TICKS, STALE, RESTING, RESCALED, ENDS, OPEN, FLICKER };
enum { INSTANTIATED = 1, INITIALISING = 2, EVENT = 4, CONTINUOUS = 8, FAILED = 16 };
enum { OK, DISCARD = 2, ERROR };
enum { X, RATE, U, EVENTS, EVENT_TIME, TOLERANCE, DISCARDS, REALS };
#define KEPT 100000
typedef struct {
    int kind, mode, count, settled, rescaled;
    double real[REALS], time, earliest, latest, stop, times[KEPT], states[KEPT];
} Model;

#define REQUIRE(condition) \
    if (m->mode == FAILED) abort(); \
    if (!(condition)) return m->mode = FAILED, ERROR
#define IN(modes) REQUIRE(m->mode &(modes))
#define BOTH(name, takes, ...) int fmi2##name takes __VA_ARGS__ int fmi3##name takes __VA_ARGS__

static void *made(const char *guid) {
    Model *m = calloc(1, sizeof *m);
    m->kind = atoi(guid), m->mode = INSTANTIATED, m->real[X] = 1;
    return m;
}

static int set_up(Model *m, double tolerance, double start, double stop) {
    m->real[TOLERANCE] = tolerance, m->time = m->earliest = start, m->latest = m->stop = stop;
    return OK;
}

/* The state half a second ago, from the completed steps. */
static double delayed(const Model *m) {
    const double time = m->time - 0.5;
    int at = 1;
    if (time <= 0) return 1;
    while (at < m->count - 1 && m->times[at] < time) at++;
    const double share = (time - m->times[at - 1]) / (m->times[at] - m->times[at - 1]);
    return m->states[at - 1] + share * (m->states[at] - m->states[at - 1]);
}

static int rates(Model *m, double *rate) {
    const double x = m->real[X];
    IN(EVENT | CONTINUOUS);
    if ((m->kind == ROOT && x < 0) || (m->kind == WALL && m->time > 1.5))
        return m->real[DISCARDS]++, DISCARD;
    *rate = m->kind == DELAY ? -delayed(m) : m->kind == ROOT ? 1e-4 - sqrt(x) : m->real[U] - x;
    return OK;
}

static int indicators(Model *m, double *z) {
    IN(EVENT | CONTINUOUS);
    if (m->kind == BLIND && m->time > m->earliest + 0.02) return m->real[DISCARDS]++, DISCARD;
    /* It rests at 0, which belongs to the lower domain, and then leaves it. */
    *z = m->kind == RESTING ? fmax(m->time - 1.25, fmin(m->time - 0.25, 0)) : 1;
    if (m->kind == OPEN) *z = 1 - m->time;
    if (m->kind == FLICKER) *z = m->time > 1 - 1e-8 ? 1 : -1; /* ahead of its relation */
    return OK;
}

/* `flags`: again, terminate, nominals changed, states changed, a time event is due at `next`. */
static int update(Model *m, int *flags, double *next) {
    IN(EVENT);
    flags[0] = !m->settled++; /* each event takes two iterations */
    flags[1] = 0, flags[4] = m->kind == TICKS || m->kind == STALE;
    flags[2] = flags[3] = m->kind == RESCALED && m->real[EVENTS] && !m->rescaled++;
    if (flags[3]) m->real[X] *= 1e-12;
    if (m->kind >= OPEN && m->time > 1) m->real[U] = 1;               /* not yet at its root */
    *next = m->kind == TICKS ? 0.75 * floor(m->real[EVENTS] / 2) : 0; /* each instant twice */
    m->latest = flags[4] ? fmin(fmax(*next, m->time), m->stop) : m->stop;
    return OK;
}

static int completed(Model *m, int *event, int *ends) {
    IN(CONTINUOUS);
    m->earliest = m->time;
    if (m->count < KEPT) m->times[m->count] = m->time, m->states[m->count++] = m->real[X];
    *event = m->kind == RESCALED && !m->rescaled && m->time > 0.1;
    *ends = m->kind == ENDS && m->time > 1.1;
    return OK;
}

static int set_input(Model *m, int modes, double value) {
    IN(modes);
    return m->real[U] = value, OK;
}

static int get(Model *m, const unsigned *references, size_t count, double *values) {
    IN(INITIALISING | EVENT | CONTINUOUS);
    for (size_t at = 0; at < count; at++) values[at] = m->real[references[at]];
    return OK;
}

void *fmi2Instantiate(char *name, int type, char *guid) { return made(guid); }
void *fmi3InstantiateModelExchange(char *name, char *guid) { return made(guid); }
int fmi2SetupExperiment(Model *m, int given, double tolerance, double start, int stops, double at) {
    return set_up(m, given ? tolerance : 0, start, stops ? at : INFINITY);
}
int fmi2EnterInitializationMode(Model *m) { return m->mode = INITIALISING, OK; }
int fmi3EnterInitializationMode(Model *m, bool given, double tolerance, double start, bool stops,
                                double at) {
    return m->mode = INITIALISING, fmi2SetupExperiment(m, given, tolerance, start, stops, at);
}
int fmi2GetReal(Model *m, unsigned *of, size_t n, double *x) { return get(m, of, n, x); }
int fmi3GetFloat64(Model *m, unsigned *of, size_t n, double *x) { return get(m, of, n, x); }
int fmi2SetReal(Model *m, unsigned *of, size_t n, double *u) {
    return set_input(m, INITIALISING | EVENT, *u);
}
int fmi3SetFloat64(Model *m, unsigned *of, size_t n, double *u) {
    return set_input(m, INSTANTIATED | INITIALISING | EVENT, *u);
}
int fmi2GetDerivatives(Model *m, double *rate) { return rates(m, rate); }
int fmi3GetContinuousStateDerivatives(Model *m, double *rate) { return rates(m, rate); }
int fmi3GetNumberOfContinuousStates(Model *m, size_t *count) {
    IN(INSTANTIATED | EVENT);
    return *count = 1, OK;
}
int fmi2NewDiscreteStates(Model *m, int *info) { return update(m, info, (double *)(info + 6)); }
int fmi3UpdateDiscreteStates(Model *m, bool *a, bool *b, bool *c, bool *d, bool *e, double *next) {
    int flags[5] = {0};
    const int status = update(m, flags, next);
    return *a = flags[0], *b = flags[1], *c = flags[2], *d = flags[3], *e = flags[4], status;
}
int fmi2CompletedIntegratorStep(Model *m, int flush, int *event, int *ends) {
    return completed(m, event, ends);
}
int fmi3CompletedIntegratorStep(Model *m, bool flush, bool *event, bool *ends) {
    int flags[2] = {0};
    const int status = completed(m, flags, flags + 1);
    return *event = flags[0], *ends = flags[1], status;
}

/* clang-format off */
BOTH(ExitInitializationMode, (Model *m), { IN(INITIALISING); return m->mode = EVENT, OK; })
BOTH(EnterContinuousTimeMode, (Model *m), {
    REQUIRE(m->mode == EVENT && m->settled == 2);
    return m->mode = CONTINUOUS, OK;
})
BOTH(EnterEventMode, (Model *m), {
    REQUIRE(m->mode == CONTINUOUS && m->time == m->earliest); /* its step has been completed */
    m->real[EVENTS]++, m->real[EVENT_TIME] = m->time;
    return m->mode = EVENT, m->settled = 0, OK;
})
BOTH(SetTime, (Model *m, double time), {
    REQUIRE(m->mode == CONTINUOUS && m->earliest <= time && time <= m->latest);
    return m->time = time, OK;
})
BOTH(SetContinuousStates, (Model *m, double *x), { IN(CONTINUOUS); return m->real[X] = *x, OK; })
BOTH(GetContinuousStates, (Model *m, double *x), { return *x = m->real[X], OK; })
BOTH(GetNominalsOfContinuousStates, (Model *m, double *x), {
    return *x = m->rescaled ? 1e-12 : 1, OK;
})
BOTH(GetEventIndicators, (Model *m, double *z), { return indicators(m, z); })
