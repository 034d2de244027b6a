/* A block that does nothing, in the detector's ports and behind the same FMI layer. */
#include "clock.c"

typedef int Block;

static inline void block_init(Block *self) { (void)self; }
static inline int block_start(Block *self, double *values) { return (void)self, (void)values, 0; }
static inline void block_watch(Block *self, double *values) { (void)self, (void)values; }
static inline void block_publish(Block *self, double *values) { (void)self, (void)values; }

static inline int block_sample(Block *self, double *values, const Clock *clock, int on_time) {
    return (void)self, (void)values, (void)clock, (void)on_time, 0;
}
