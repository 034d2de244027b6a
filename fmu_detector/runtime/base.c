/* What every file of the runtime shares. Each file mirrors the Python one of its name, which
 * explains the method. An export copies the files of all folders into one, so an include names no
 * folder. All is static and is compiled as one unit, through all.c. */
#ifndef FD_BASE
#define FD_BASE

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* MSVC knows the keyword only with /std:c11. */
#ifdef _MSC_VER
#define RESTRICT __restrict
#else
#define RESTRICT restrict
#endif

/* C has no empty arrays. */
#define AT_LEAST_ONE(count) ((count) > 0 ? (count) : 1)
#define ROUNDING 1e-12
#define FD_HUGE 1e100
#define VAST 1e15
#define FD_PI 3.141592653589793

typedef struct {
    double low, high;
} Interval;

static inline double least_of(double a, double b) { return b < a ? b : a; }
static inline double most_of(double a, double b) { return b > a ? b : a; }
static inline double clipped(double x, double low, double high) {
    return least_of(most_of(low, x), high);
}

#endif
