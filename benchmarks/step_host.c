/* Times set + step + get of a Train-Gate detector FMU: step_host LIBRARY GUID SAMPLES.bin ALARM */
#define _POSIX_C_SOURCE 199309L
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "fmi2Functions.h"

#define SAMPLES 2001
#define LOAD(name) name##TYPE *call_##name = (name##TYPE *)dlsym(library, #name)

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

int main(int count, char **arguments) {
    static double samples[SAMPLES][5];
    const fmi2ValueReference reals[] = {0, 1, 2}, switches[] = {3, 4},
                             alarm = count == 5 ? atoi(arguments[4]) : 0;
    const fmi2CallbackFunctions callbacks = {0, calloc, free, 0, 0};
    void *library = count == 5 ? dlopen(arguments[1], RTLD_NOW) : 0;
    FILE *file = library ? fopen(arguments[3], "rb") : 0;
    double best = 1;
    if (!file || fread(samples, sizeof samples, 1, file) != 1) return 2;
    LOAD(fmi2Instantiate);
    LOAD(fmi2Reset);
    LOAD(fmi2EnterInitializationMode);
    LOAD(fmi2ExitInitializationMode);
    LOAD(fmi2SetReal);
    LOAD(fmi2SetBoolean);
    LOAD(fmi2DoStep);
    LOAD(fmi2GetBoolean);
    fmi2Component c =
        call_fmi2Instantiate("timed", fmi2CoSimulation, arguments[2], "", &callbacks, 0, 0);
    for (int round = 0; round < 300; round++) {
        int trouble = call_fmi2Reset(c) + call_fmi2EnterInitializationMode(c) +
                      call_fmi2ExitInitializationMode(c);
        const double start = now();
        for (int k = 0; k < SAMPLES; k++) {
            fmi2Boolean levels[] = {samples[k][3] != 0, samples[k][4] != 0}, raised;
            trouble += call_fmi2SetReal(c, reals, 3, samples[k]) +
                       call_fmi2SetBoolean(c, switches, 2, levels);
            trouble += call_fmi2DoStep(c, 0.1 * k, 0.1, 1);
            trouble += call_fmi2GetBoolean(c, &alarm, 1, &raised);
            trouble += raised;
        }
        if ((now() - start) / SAMPLES < best) best = (now() - start) / SAMPLES;
        if (trouble) return 1;
    }
    printf("%.6g\n", best);
    return 0;
}
