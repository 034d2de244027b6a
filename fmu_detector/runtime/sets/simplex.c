/* The dual simplex method of simplex.py. The matrix is never built whole: whoever includes this
 * gives its rows and its product with a vector. */
#ifndef FD_SIMPLEX
#define FD_SIMPLEX
#include "affine.c"

enum { FEASIBLE, INFEASIBLE, ITERATION_LIMIT };

#define FEASIBILITY_TOLERANCE 1e-7
#define MOST_ACTIVE 96
#define MOST_ROWS AT_LEAST_ONE(FD_ROWS)
#define MOST_WIDTH AT_LEAST_ONE(FD_STAGES *FD_SIZE)
#define MOST_VARIABLES (MOST_WIDTH + MOST_ROWS)
#define ACTIVE_ROOM ((MOST_ROWS < MOST_ACTIVE ? MOST_ROWS : MOST_ACTIVE) + 1)

typedef struct {
    double ratio;
    int variable;
} Breakpoint;

typedef struct {
    int width, height, iterations, worst, count, active[ACTIVE_ROOM], basic_columns[ACTIVE_ROOM];
    double values[MOST_VARIABLES], low[MOST_VARIABLES], high[MOST_VARIABLES];
    double cost_up[MOST_VARIABLES], cost_down[MOST_VARIABLES], slopes[MOST_VARIABLES];
    double multipliers[MOST_ROWS], duals[ACTIVE_ROOM];
    double rows[ACTIVE_ROOM][MOST_WIDTH]; /* the active ones, and then the worst */
    double inverse[ACTIVE_ROOM][ACTIVE_ROOM];
    Breakpoint breakpoints[MOST_VARIABLES];
    char basic[MOST_VARIABLES];
} Simplex;

static void program_row(const void *program, int row, double *entries);
static void program_product(const void *program, const double *columns, double *rows);

static inline double simplex_scale(const Simplex *self, int variable) {
    return self->high[variable] - self->low[variable] + 1e-100;
}

static int simplex_find_worst(Simplex *self, const void *program) {
    double *product = self->slopes, largest = FEASIBILITY_TOLERANCE;
    int found = 0;
    program_product(program, self->values, product);
    for (int at = 0; at < self->width + self->height; at++) {
        double miss;
        if (!self->basic[at]) continue;
        if (at >= self->width) self->values[at] = product[at - self->width];
        miss = most_of(self->low[at] - self->values[at], self->values[at] - self->high[at]) -
               1e-14 * fabs(self->values[at]);
        if (miss > largest * simplex_scale(self, at))
            largest = miss / simplex_scale(self, at), self->worst = at, found = 1;
    }
    return found;
}

/* How each variable moves the worst one, with the active rows held. */
static void simplex_slopes(Simplex *self, const void *program) {
    const int width = self->width, count = self->count;
    double *own = self->rows[count];
    if (self->worst >= width)
        program_row(program, self->worst - width, own);
    else
        clear(own, width), own[self->worst] = 1.0;
    clear(self->duals, count);
    for (int at = 0; at < count; at++)
        add_scaled(self->duals, own[self->basic_columns[at]], self->inverse[at], count);
    memcpy(self->slopes, own, (size_t)width * sizeof *own);
    clear(self->slopes + width, self->height);
    for (int at = 0; at < count; at++) {
        add_scaled(self->slopes, -self->duals[at], self->rows[at], width);
        self->slopes[width + self->active[at]] = self->duals[at];
    }
    for (int at = 0; at < count; at++) self->slopes[self->basic_columns[at]] = 0.0;
}

static inline void simplex_sift(Breakpoint *heap, int count, int at) {
    const Breakpoint moving = heap[at];
    for (int child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && heap[child + 1].ratio < heap[child].ratio;
        if (!(heap[child].ratio < moving.ratio)) break;
        heap[at] = heap[child];
    }
    heap[at] = moving;
}

static inline double simplex_gain(const Simplex *self, int at, double slope) {
    return slope * ((slope > 0 ? self->high[at] : self->low[at]) - self->values[at]);
}

/* Moves the worst variable to its bound, and returns the one that enters, or -1 if none can. */
static int simplex_choose(Simplex *self) {
    const int worst = self->worst, total = self->width + self->height;
    const double target =
        self->values[worst] < self->low[worst] ? self->low[worst] : self->high[worst];
    const double sign = target > self->values[worst] ? 1.0 : -1.0,
                 useful = 1e-10 * simplex_scale(self, worst);
    double need = fabs(target - self->values[worst]), ratio;
    Breakpoint *heap = self->breakpoints;
    int count = 0, left;
    for (int at = 0; at < total; at++) {
        const double slope = sign * self->slopes[at];
        if (!(simplex_gain(self, at, slope) > useful)) continue;
        heap[count].ratio = (slope > 0 ? self->cost_up[at] : self->cost_down[at]) / fabs(slope);
        heap[count++].variable = at;
    }
    for (int at = count / 2 - 1; at >= 0; at--) simplex_sift(heap, count, at);
    for (left = count; left > 0; left--) {
        const Breakpoint best = heap[0];
        need -= simplex_gain(self, best.variable, sign * self->slopes[best.variable]);
        if (need <= 0) break;
        heap[0] = heap[left - 1], heap[left - 1] = best;
        simplex_sift(heap, left - 1, 0);
    }
    if (!left) return -1;
    ratio = heap[0].ratio;
    add_scaled(self->cost_up, -ratio * sign, self->slopes, total);
    add_scaled(self->cost_down, ratio * sign, self->slopes, total);
    for (; left < count; left++) {
        const int at = heap[left].variable, upward = sign * self->slopes[at] > 0;
        self->values[at] = upward ? self->high[at] : self->low[at];
        self->cost_up[at] = self->cost_down[at] =
            fabs(upward ? self->cost_up[at] : self->cost_down[at]);
    }
    self->values[worst] = target, self->cost_up[worst] = self->cost_down[worst] = ratio;
    return heap[0].variable;
}

static inline int simplex_place(const int *list, int item) {
    int at = 0;
    while (list[at] != item) at++;
    return at;
}

/* Updates the inverse, where Python takes it afresh. */
static void simplex_exchange(Simplex *self, int entering) {
    const int width = self->width, count = self->count, worst = self->worst;
    const int held = entering >= width ? simplex_place(self->active, entering - width) : count;
    const int freed = worst < width ? simplex_place(self->basic_columns, worst) : count;
    const double pivot = self->slopes[entering];
    double column[ACTIVE_ROOM], entries[ACTIVE_ROOM];
    self->basic[worst] = 0, self->basic[entering] = 1;
    for (int at = 0; entering < width && at < count; at++) entries[at] = self->rows[at][entering];
    for (int at = 0; at < count; at++)
        column[at] =
            (entering < width ? -dot(self->inverse[at], entries, count) : self->inverse[at][held]) /
            pivot;
    for (int at = 0; at < count; at++) {
        add_scaled(self->inverse[at], -column[at], self->duals, count);
        if (worst >= width) self->inverse[at][held] = column[at];
    }
    if (entering < width) {
        for (int at = 0; at < count; at++) self->inverse[freed][at] = -self->duals[at] / pivot;
        self->basic_columns[freed] = entering;
    }
    if (worst >= width) self->active[held] = worst - width;
    if (worst >= width && entering < width) {
        self->inverse[count][count] = 1 / pivot;
        self->count++;
    } else if (entering >= width) {
        const int last = worst >= width ? count : --self->count;
        memmove(self->rows[held], self->rows[last], (size_t)width * sizeof(double));
        if (worst >= width) return;
        self->active[held] = self->active[last],
        self->basic_columns[freed] = self->basic_columns[last];
        memmove(self->inverse[freed], self->inverse[last], (size_t)count * sizeof(double));
        for (int at = 0; at < last; at++) self->inverse[at][held] = self->inverse[at][last];
    }
}

/* The rows' multipliers in the worst variable's row of the tableau. */
static inline void simplex_multipliers(Simplex *self) {
    for (int at = 0; at < self->count; at++) self->multipliers[self->active[at]] = -self->duals[at];
    if (self->worst >= self->width) self->multipliers[self->worst - self->width] = 1.0;
}

/* The caller sets the sizes, the bounds, and the columns' values and costs (in cost_up). */
static int dual_simplex(Simplex *self, const void *program, int most) {
    const int width = self->width;
    clear(self->cost_up + width, self->height), clear(self->multipliers, self->height);
    memcpy(self->cost_down, self->cost_up, (size_t)(width + self->height) * sizeof(double));
    memset(self->basic, 0, (size_t)width), memset(self->basic + width, 1, (size_t)self->height);
    for (self->iterations = self->count = 0; simplex_find_worst(self, program);) {
        double misses[ACTIVE_ROOM];
        int entering, many;
        if (self->iterations == most || self->count == MOST_ACTIVE) return ITERATION_LIMIT;
        self->iterations++;
        simplex_slopes(self, program);
        if ((entering = simplex_choose(self)) < 0) {
            simplex_multipliers(self);
            return INFEASIBLE;
        }
        simplex_exchange(self, entering);
        /* The product with all the rows costs about as much as twice MOST_SIZE of them. */
        if ((many = self->count > 2 * MOST_SIZE))
            program_product(program, self->values, self->slopes);
        for (int at = 0; at < self->count; at++)
            misses[at] =
                self->values[width + self->active[at]] -
                (many ? self->slopes[self->active[at]] : dot(self->rows[at], self->values, width));
        for (int at = 0; at < self->count; at++)
            self->values[self->basic_columns[at]] += dot(self->inverse[at], misses, self->count);
    }
    return FEASIBLE;
}

#endif
