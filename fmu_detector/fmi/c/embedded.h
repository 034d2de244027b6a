/* The detector without FMI. Compile embedded.c, and link with the maths library. */
#ifndef FD_EMBEDDED_H
#define FD_EMBEDDED_H
#include <stddef.h>

/* Places in what fd_step returns. The Real inputs come first, then the switches: pass each kind
 * to fd_step in this order. */
enum {
    /* ports */
    FD_PORT_COUNT
};

/* The bytes that one detector needs, aligned as a double. */
size_t fd_size(void);

void fd_start(void *memory);

/* Takes a signal out, by its FD_PORT_ name. Call it after fd_start. */
void fd_ignore(void *memory, int signal);

/* Judges the next sample. Switches are 0 or 1, and NaN marks a missing value of either kind. */
const double *fd_step(void *memory, const double *reals, const double *switches);

/* Clears the alarm, and the suspects. */
void fd_acknowledge(void *memory);

#endif
