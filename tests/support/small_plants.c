/* Small plants as another tool would export them: FMI 2 and 3 Model Exchange, and FMI 2
 * co-simulation. The GUID's number chooses the plant; small_plants.py names its variables. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum {
    RADIATOR,
    TANKS,
    THERMOSTAT,
    BALL,
    SPRING,
    FRICTION,
    DAYLIGHT,
    FRAGILE,
    LOOP,
    CONE,
    REACTOR
};
enum { X = 0, RATE = 4, U = 8, Y = 10, P = 14, REALS = 16 };
typedef struct {
    int plant, flag[4], mode;
    double real[REALS], time;
} Plant;

static const double STARTS[][REALS] = {
    [RADIATOR] = {300, 300, 0, [P] = 2000},
    [TANKS] = {0.5, 0.2},
    [THERMOSTAT] = {20, [P] = 1},
    [BALL] = {1},
    [FRAGILE] = {1, [U] = 0.5},
    [CONE] = {0.8},
    [REACTOR] = {310, 0.9, [U] = 295},
};
static const int STATES[] = {3, 2, 1, 2, 3, 1, 1, 1, 2, 1, 2};

/* A signed root, which is a straight line near 0. */
static double flow(double head) {
    return fabs(head) < 1e-3 ? head / sqrt(1e-3) : copysign(sqrt(fabs(head)), head);
}

static int evaluate(Plant *self) {
    double *x = self->real + X, *rate = self->real + RATE, *u = self->real + U;
    double *y = self->real + Y, *p = self->real + P;
    const int *flag = self->flag;
    y[0] = x[0];
    switch (self->plant) {
    case RADIATOR: {
        const double radiated = 4e-9 * (pow(x[0], 4) - pow(x[1], 4));
        rate[0] = (u[0] - radiated) / 500;
        rate[1] = (radiated - (flag[0] ? 12 : 5) * (x[1] - 290)) / p[0];
        rate[2] = u[0], y[0] = x[1] - 273.15;
        break;
    }
    case TANKS:
        if (x[1] < 0) return 3;
        rate[0] = u[0] - 0.02 * flow(x[0] - x[1]);
        rate[1] = 0.02 * flow(x[0] - x[1]) - 0.015 * sqrt(x[1]), y[1] = x[1];
        break;
    case THERMOSTAT:
        y[1] = 20 + p[0] * fmin(self->time / 100, 5);
        rate[0] = 0.01 * (10 - x[0]) + 0.3 * flag[0];
        break;
    case BALL: rate[0] = x[1], rate[1] = -9.81; break;
    case SPRING:
        rate[0] = x[1], rate[1] = x[2] - 9 * x[0] - 1.5 * x[1];
        rate[2] = 4 * (u[0] + 2 * flag[0] - x[2]);
        break;
    case FRICTION: rate[0] = self->mode ? u[0] - 0.5 * x[0] - 0.3 * self->mode : 0; break;
    case DAYLIGHT: rate[0] = u[0] - x[0] + 0.01 * sin(self->time); break;
    case FRAGILE:
        if (x[0] < 0 || u[0] > 2) abort();
        rate[0] = u[0] - sqrt(x[0]);
        break;
    case LOOP:
        y[1] = 2 * (u[0] - x[0]) + x[1];
        rate[0] = 3 * y[1] - x[0], rate[1] = u[0] - x[0];
        break;
    case CONE: rate[0] = (0.02 * u[0] - 0.011 * sqrt(fmax(x[0], 0))) / (0.5 + 0.4 * x[0]); break;
    case REACTOR: {
        const double reaction = 1.2e9 * exp(-8750 / x[0]) * x[1];
        rate[0] = (350 - x[0]) / 60 + 209 * reaction + 0.035 * (u[0] - x[0]);
        rate[1] = (1 - x[1]) / 60 - reaction;
        break;
    }
    }
    return 0;
}

static int update(Plant *self) {
    double *x = self->real + X, *u = self->real + U, *y = self->real + Y;
    int *flag = self->flag;
    if (evaluate(self)) return 3;
    if (self->plant == RADIATOR) flag[1] = x[0] > (flag[1] ? 580 : 600);
    if (self->plant == TANKS) flag[0] = x[0] - 2 * x[1] > -0.25;
    if (self->plant == THERMOSTAT) flag[0] = x[0] < y[1] + (flag[0] ? 1 : -1);
    if (self->plant == BALL && x[0] <= 0 && x[1] < 0) x[1] = 1 - 0.7 * x[1];
    if (self->plant == SPRING) flag[1] = x[0] > (flag[1] ? 0.1 : 0.2);
    if (self->plant == FRICTION && self->mode * x[0] <= 0)
        self->mode = fabs(u[0]) <= 0.3 ? 0 : u[0] > 0 ? 1 : -1;
    return 0;
}

static double indicator(Plant *self) {
    const double *x = self->real + X;
    evaluate(self);
    switch (self->plant) {
    case RADIATOR: return x[0] - (self->flag[1] ? 580 : 600);
    case TANKS: return x[0] - 2 * x[1] + 0.25;
    case THERMOSTAT: return x[0] - self->real[Y + 1] - (self->flag[0] ? 1 : -1);
    case BALL: return x[1] < 0 ? x[0] : 1;
    case SPRING: return x[0] - (self->flag[1] ? 0.1 : 0.2);
    case FRICTION: return self->mode ? self->mode * x[0] + 1e-12 : 1;
    }
    return 1;
}

static void *made(const char *guid) {
    Plant *self = calloc(1, sizeof *self);
    self->plant = atoi(guid);
    memcpy(self->real, STARTS[self->plant], sizeof self->real);
    return self;
}

#define EACH for (size_t at = 0; at < count; at++)
#define BOTH(name, takes, ...) int fmi2##name takes __VA_ARGS__ int fmi3##name takes __VA_ARGS__
#define GET(name, type, from) \
    int name(Plant *self, const unsigned *of, size_t count, type *values) { \
        const int status = evaluate(self); \
        EACH values[at] = self->from[of[at] % 100]; \
        return status; \
    }
#define SET(name, type, to) \
    int name(Plant *self, const unsigned *of, size_t count, type *values) { \
        EACH self->to[of[at] % 100] = values[at]; \
        return 0; \
    }

void *fmi2Instantiate(char *name, int kind, char *guid) { return made(guid); }
void *fmi3InstantiateModelExchange(char *name, char *guid) { return made(guid); }
GET(fmi2GetReal, double, real)
GET(fmi3GetFloat64, double, real)
GET(fmi2GetBoolean, int, flag)
GET(fmi3GetBoolean, bool, flag)
SET(fmi2SetReal, double, real)
SET(fmi3SetFloat64, double, real)
SET(fmi2SetBoolean, int, flag)
SET(fmi3SetBoolean, bool, flag)
BOTH(SetTime, (Plant * self, double time), { return self->time = time, 0; })
BOTH(SetContinuousStates, (Plant * self, double *x, size_t count), {
    EACH self->real[at] = x[at];
    return 0;
})
BOTH(GetContinuousStates, (Plant * self, double *x, size_t count), {
    EACH x[at] = self->real[at];
    return 0;
})
BOTH(GetNominalsOfContinuousStates, (Plant * self, double *x, size_t count), {
    EACH x[at] = self->plant != LOOP; /* some tools give 0 */
    return 0;
})
BOTH(GetEventIndicators, (Plant * self, double *z), { return *z = indicator(self), 0; })

int fmi2GetDerivatives(Plant *self, double *rates, size_t count) {
    const int status = evaluate(self);
    EACH rates[at] = self->real[RATE + at];
    return status;
}
int fmi3GetContinuousStateDerivatives(Plant *self, double *rates, size_t count) {
    return fmi2GetDerivatives(self, rates, count);
}
int fmi2NewDiscreteStates(Plant *self, int *info) { return memset(info, 0, 20), update(self); }
int fmi3UpdateDiscreteStates(Plant *self) { return update(self); }

/* The classic Runge-Kutta method. */
int fmi2DoStep(Plant *self, double time, double step) {
    const size_t count = STATES[self->plant];
    double start[4], sum[4] = {0};
    memcpy(start, self->real, sizeof start);
    for (int stage = 0; stage < 4; stage++) {
        evaluate(self);
        EACH sum[at] += self->real[RATE + at] * (stage % 3 ? 2 : 1) / 6;
        EACH self->real[at] = start[at] + step * (stage < 2 ? 0.5 : 1) * self->real[RATE + at];
    }
    EACH self->real[at] = start[at] + step * sum[at];
    return self->time = time + step, update(self);
}
