/* An FMI 2 host with no Python in it: host LIBRARY GUID RESOURCES SCRIPT CYCLES THREADS
 *
 * Each cycle loads the library, plays the script on an instance in each thread, and unloads it.
 * The script holds the counts of parameters, inputs and rows, the step and the reference of a Real
 * to print; then each parameter and input as its kind and reference; then all their values.
 * Halfway, each instance is saved, serialised, reset and restored. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "fmi2Functions.h"

#ifdef _WIN32
#include <windows.h>
#define dlopen(path, flags) LoadLibraryA(path)
#define dlsym(library, name) GetProcAddress(library, name)
#define dlclose FreeLibrary
#define dlerror() "the library does not load"
#else
#include <dlfcn.h>
#include <pthread.h>
#endif

#define CALL(name) ((name##TYPE *)(void (*)(void))dlsym(library, #name))
#define CHECK(call) \
    if ((call) != fmi2OK) printf("failed: %s\n", #call), exit(3)

static void *library;
static char **arguments, kinds[1000];
static unsigned references[1000], printed;
static int parameters, inputs, rows;
static double step, *values;

static void hear(fmi2ComponentEnvironment environment, fmi2String name, fmi2Status status,
                 fmi2String category, fmi2String format, ...) {
    va_list rest;
    (void)environment, (void)name, (void)status, (void)category;
    va_start(rest, format);
    printf("log: ");
    vprintf(format, rest);
    printf("\n");
    va_end(rest);
}

static void set(fmi2Component c, int at, double value) {
    const int whole = kinds[at] == 'R' ? 0 : (int)value;
    CHECK(kinds[at] == 'R'   ? CALL(fmi2SetReal)(c, &references[at], 1, &value)
          : kinds[at] == 'I' ? CALL(fmi2SetInteger)(c, &references[at], 1, &whole)
                             : CALL(fmi2SetBoolean)(c, &references[at], 1, &whole));
}

static void start(fmi2Component c) {
    for (int at = 0; at < parameters; at++) set(c, at, values[at]);
    CHECK(CALL(fmi2SetupExperiment)(c, 0, 0, 0, 0, 0));
    CHECK(CALL(fmi2EnterInitializationMode)(c));
    CHECK(CALL(fmi2ExitInitializationMode)(c));
}

static void save_and_restore(fmi2Component c) {
    fmi2FMUstate saved = 0, restored = 0;
    size_t size;
    char *bytes;
    CHECK(CALL(fmi2GetFMUstate)(c, &saved));
    CHECK(CALL(fmi2SerializedFMUstateSize)(c, saved, &size));
    CHECK(CALL(fmi2SerializeFMUstate)(c, saved, bytes = malloc(size), size));
    CHECK(CALL(fmi2Reset)(c));
    start(c);
    CHECK(CALL(fmi2DeSerializeFMUstate)(c, bytes, size, &restored));
    CHECK(CALL(fmi2SetFMUstate)(c, restored));
    CHECK(CALL(fmi2FreeFMUstate)(c, &saved));
    CHECK(CALL(fmi2FreeFMUstate)(c, &restored));
    free(bytes);
}

static void *play(void *result) {
    const fmi2CallbackFunctions callbacks = {hear, calloc, free, 0, 0};
    fmi2Component c = CALL(fmi2Instantiate)("instance", fmi2CoSimulation, arguments[2],
                                            arguments[3], &callbacks, 0, 0);
    if (!c) printf("failed: fmi2Instantiate\n"), exit(3);
    start(c);
    for (int row = 0; row < rows; row++) {
        for (int at = 0; at < inputs; at++)
            set(c, parameters + at, values[parameters + row * inputs + at]);
        CHECK(CALL(fmi2DoStep)(c, row * step, step, 1));
        if (row == rows / 2) save_and_restore(c);
    }
    CHECK(CALL(fmi2GetReal)(c, &printed, 1, result));
    CHECK(CALL(fmi2Terminate)(c));
    CALL(fmi2FreeInstance)(c);
    return 0;
}

static int read_script(const char *path) {
    FILE *file = fopen(path, "r");
    int ok =
        file && fscanf(file, "%d %d %d %lf %u", &parameters, &inputs, &rows, &step, &printed) == 5;
    for (int at = 0; ok && at < parameters + inputs; at++)
        ok = fscanf(file, " %c %u", &kinds[at], &references[at]) == 2;
    values = malloc(sizeof *values * (size_t)(1 + parameters + inputs * rows));
    for (int at = 0; ok && at < parameters + inputs * rows; at++)
        ok = fscanf(file, "%lf", &values[at]) == 1;
    return ok && !fclose(file);
}

int main(int count, char **given) {
    double results[16];
    arguments = given;
    if (count != 7 || !read_script(arguments[4])) return 2;
    for (int cycle = 0, threads = atoi(arguments[6]); cycle < atoi(arguments[5]); cycle++) {
        if (!(library = dlopen(arguments[1], RTLD_NOW | RTLD_LOCAL)))
            return printf("failed: %s\n", dlerror()), 3;
#ifdef _WIN32
        for (int at = 0; at < threads; at++) play(&results[at]);
#else
        pthread_t running[16];
        for (int at = 0; at < threads; at++) pthread_create(&running[at], 0, play, &results[at]);
        for (int at = 0; at < threads; at++) pthread_join(running[at], 0);
#endif
        for (int at = 0; at < threads; at++) printf("result %.17g\n", results[at]);
        dlclose(library);
    }
    free(values);
    return 0;
}
