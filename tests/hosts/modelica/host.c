/* Calls a library's block in omc's order, with all blocks in this one translation unit.
 *   host BLOCK START PERIOD PARAMETERS INPUTS OUTPUTS
 * It reads doubles: the parameters, then rows of a step, in periods, and the inputs. A whole step
 * leads to the next sample, and a part of one is an event between samples. It writes the outputs
 * at each sample. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* As windows.h and a tool's own headers may. */
#define near
#define far
#define TOLERANCE )
#define Clock )

#include "blocks.h"

typedef struct {
    void *(*construct)(const char *, const double *);
    void (*destruct)(void *);
    void (*start)(void *, double *);
    void (*update)(void *, double, double, int, int, const double *, double *);
} Calls;

static const Calls CALLS[] = {BLOCKS};

void ModelicaFormatWarning(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
}

void ModelicaFormatError(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    _Exit(3);
}

static int take(double *into, size_t count) {
    return fread(into, sizeof *into, count, stdin) == count;
}

int main(int count, char **words) {
    if (count != 7) return 2;
    const Calls *calls = &CALLS[atoi(words[1])];
    const double period = atof(words[3]);
    const size_t parameters = atoi(words[4]), inputs = atoi(words[5]), outputs = atoi(words[6]);
    const double first = atof(words[2]);
    double time = first, step;
    double *given = calloc(parameters + 1, sizeof *given), *in = calloc(inputs, sizeof *in);
    double *zeros = calloc(inputs, sizeof *zeros), *out = calloc(outputs, sizeof *out);
    if (!take(given, parameters)) return 2;
    /* The neighbour gets other inputs, and must not disturb the block. */
    void *block = calls->construct("top.block", given);
    void *neighbour = calls->construct("top.neighbour", given);

    /* No call but the constructor comes first, and `start` may come at any time. */
    while (take(&step, 1) && take(in, inputs)) {
        if (step > 0 && step < 1) {
            calls->update(block, first, time + step * period, 0, 0, in, out);
            continue;
        }
        time += step * period;
        calls->update(block, first, time, 1, 0, in, out);
        calls->update(neighbour, first, time, 1, 0, zeros, out);
        calls->update(neighbour, first, time, 0, 1, zeros, out);
        calls->update(block, first, time, 0, 1, in, out);
        calls->start(block, out);
        fwrite(out, sizeof *out, outputs, stdout);
    }
    calls->destruct(neighbour);
    calls->destruct(block);
    free(given), free(in), free(zeros), free(out);
    return 0;
}
