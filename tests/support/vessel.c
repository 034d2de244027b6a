/* Another tool's FMU, as FMI 2 co-simulation and Model Exchange and as FMI 3 co-simulation.
 * x' = u - leak x. Under Model Exchange it is emptied at its brim and, once, at the time `at`. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { U, GAIN, Y, X, LEAK, AT, STOP, STEPS, BRIM, SLOPE, REALS };
enum { N_IN, N_OUT, FATE, ABOVE, LENGTH, OPTION, CHOSEN, SPILLS, WHOLES };
enum { ENDS = 1, ENDS_WITHIN, FAILS, ABORTS, EXITS, DISCARDS, ABORTS_AT_START, GIVES_UP, PRINTS };
typedef void Log(void *, const char *, int, const char *, const char *, ...);
typedef struct {
    double real[REALS], time, vector[8];
    int whole[WHOLES], flag, logging, ended, configuring;
    uint64_t wide, size;
    Log *log;
} Vessel;

static Vessel *made(void) {
    Vessel *v = calloc(1, sizeof *v);
    v->real[U] = v->real[GAIN] = v->whole[OPTION] = 1;
    v->real[AT] = v->real[BRIM] = 1e9;
    v->size = 2;
    for (int at = 0; at < 8; at++) v->vector[at] = 10 * (at + 1);
    return v;
}

static void say(Vessel *v, const char *text) {
    if (v->logging) v->log(0, "vessel", 3, "logStatusError", "%s", text);
}

#define EACH for (size_t at = 0; at < count; at++)
#define TRANSFER(name, type) int name(Vessel *v, const unsigned *of, size_t count, type *values)

void *fmi2Instantiate(char *name, int kind, char *guid, char *at, Log **calls, int seen, int on) {
    Vessel *v = made();
    v->log = *calls, v->logging = on;
    return v;
}
int fmi2SetupExperiment(Vessel *v, int tolerant, double how, double start, int stops, double stop) {
    if (v->whole[FATE] == ABORTS_AT_START) abort();
    v->time = start, v->real[STOP] = stops ? stop : -1;
    return 0;
}
TRANSFER(fmi2GetReal, double) {
    v->real[Y] = v->real[GAIN] * v->real[U];
    EACH values[at] = v->real[of[at]];
    return 0;
}
TRANSFER(fmi2SetReal, double) {
    EACH v->real[of[at]] = values[at];
    return 0;
}
TRANSFER(fmi2GetInteger, int) {
    v->whole[N_OUT] = v->whole[N_IN], v->whole[CHOSEN] = v->whole[OPTION];
    v->whole[ABOVE] = v->real[X] >= 1.5;
    EACH values[at] = v->whole[of[at]];
    return 0;
}
TRANSFER(fmi2SetInteger, int) {
    EACH v->whole[of[at]] = values[at];
    return 0;
}
TRANSFER(fmi2GetBoolean, int) { return *values = v->flag, 0; }
TRANSFER(fmi2SetBoolean, int) { return v->flag = *values, 0; }
TRANSFER(fmi2GetString, const char *) { return *values = "seven!!", 0; }
TRANSFER(fmi2SetString, const char *) { return v->whole[LENGTH] = (int)strlen(*values), 0; }

int fmi2DoStep(Vessel *v, double time, double step) {
    double *r = v->real;
    if (time + step > r[STOP]) return say(v, "past the stop time"), 3;
    const int fate = time + step >= r[AT] - 1e-9 ? v->whole[FATE] : 0;
    if (fate == PRINTS) return puts("vessel: the seal burst"), 3;
    if (fate >= FAILS) say(v, "the seal burst");
    if (fate == ABORTS) abort();
    if (fate == EXITS) exit(0);
    v->ended = fate == GIVES_UP;
    if (fate >= FAILS) return fate == FAILS ? 3 : 2;
    if (fate == ENDS_WITHIN) step = r[AT] - time;
    r[X] += (r[U] - r[LEAK] * r[X]) * (r[LEAK] ? -expm1(-r[LEAK] * step) / r[LEAK] : step);
    r[STEPS]++, v->time = time + step, v->ended = fate;
    return fate ? 2 : 0;
}
int fmi2GetBooleanStatus(Vessel *v, int kind, int *value) { return *value = v->ended, 0; }
int fmi2GetRealStatus(Vessel *v, int kind, double *value) { return *value = v->time, 0; }

int fmi2SetTime(Vessel *v, double time) { return v->time = time, 0; }
int fmi2GetContinuousStates(Vessel *v, double *x) { return *x = v->real[X], 0; }
int fmi2SetContinuousStates(Vessel *v, double *x) { return v->real[X] = *x, 0; }
int fmi2GetNominalsOfContinuousStates(Vessel *v, double *x) { return *x = 1, 0; }
int fmi2GetEventIndicators(Vessel *v, double *z) { return *z = v->real[X] - v->real[BRIM], 0; }
int fmi2GetDerivatives(Vessel *v, double *slope) {
    if (v->whole[FATE] == FAILS && v->real[X] > 2.5) return say(v, "the seal burst"), 3;
    return *slope = v->real[U] - v->real[LEAK] * v->real[X], 0;
}
typedef struct {
    int again, ends, nominals, states, timed;
    double time;
} Event;
int fmi2NewDiscreteStates(Vessel *v, Event *event) {
    const int due = v->time >= v->real[AT];
    *event = (Event){.ends = due && v->whole[FATE] == ENDS, .timed = !due, .time = v->real[AT]};
    if (due && !event->ends) v->real[AT] = 1e9;
    if ((due && !event->ends) || v->real[X] >= v->real[BRIM]) v->real[X] = 0, v->whole[SPILLS]++;
    return 0;
}

/* FMI 3: an array and a wide integer pass through, and a structural parameter sizes the array. */
void *fmi3InstantiateCoSimulation(void) { return made(); }
int fmi3EnterConfigurationMode(Vessel *v) { return v->configuring = 1, 0; }
int fmi3ExitConfigurationMode(Vessel *v) { return v->configuring = 0; }
#define TRANSFER3(name, type) \
    int name(Vessel *v, unsigned *of, size_t n, type *values, size_t count)
TRANSFER3(fmi3GetFloat64, double) {
    EACH values[at] = v->vector[at];
    return count == v->size ? 0 : 3;
}
TRANSFER3(fmi3SetFloat64, double) {
    EACH v->vector[at] = values[at];
    return count == v->size ? 0 : 3;
}
TRANSFER3(fmi3GetUInt64, uint64_t) { return *values = v->wide, 0; }
TRANSFER3(fmi3SetUInt64, uint64_t) {
    if (*of == 1) return v->size = *values, v->configuring ? 0 : 3;
    return v->wide = *values, 0;
}
int fmi3DoStep(Vessel *v, double time, double step, bool keep, bool *event, bool *ends, bool *early,
               double *reached) {
    *reached = time + step, *ends = *reached >= 3;
    return 0;
}
