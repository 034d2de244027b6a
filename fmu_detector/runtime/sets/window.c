/* Moving-horizon set-membership estimation as a linear program. See window.py. */
#ifndef FD_WINDOW
#define FD_WINDOW
#include "simplex.c"

#define WIDEST_START 1e6
#define LEAST_SHARE 1e-4
#define LEAST_KEPT 0.5
#define MOST_REGAINED 50
#define STAGE_ROOM (FD_STAGES + 1)

typedef struct {
    Vector matrix[MOST_SIZE], low, high, least, most, point;
} Stage;

typedef struct {
    int64_t stage;
    double low, high;
    Vector gains;
} Row;

/* Stages and rows lie in rings. */
typedef struct {
    Capacity capacity;
    int count, row_count, first_row, first_stage, iterations, feasible;
    int64_t first;
    Vector state;
    Stage stages[STAGE_ROOM];
    Row rows[MOST_ROWS];
} Window;

#define STAGE(window, at) (&(window)->stages[((window)->first_stage + (at)) % STAGE_ROOM])
#define ROW(window, at) (&(window)->rows[((window)->first_row + (at)) % MOST_ROWS])
/* A constant where there is one automaton, so that loops unroll. */
#define WINDOW_SIZE(window) ((void)(window), FD_AUTOMATA == 1 ? MOST_SIZE : (window)->capacity.size)

static inline void window_drop_row(Window *self) {
    self->first_row = (self->first_row + 1) % MOST_ROWS, self->row_count--;
}

static inline void window_begin(Window *self) {
    Stage *stage = STAGE(self, 0);
    for (int at = 0; at < WINDOW_SIZE(self); at++) {
        const double state = stage->point[at];
        stage->low[at] = stage->least[at], stage->high[at] = stage->most[at];
        stage->point[at] = clipped(state, stage->least[at], stage->most[at]);
        if (fabs(stage->point[at] - state) >
            10 * FEASIBILITY_TOLERANCE * (stage->most[at] - stage->least[at]))
            self->feasible = 0;
    }
}

static void window_slide(Window *self) {
    const Stage *leaving = STAGE(self, 0);
    Stage *next = STAGE(self, 1);
    for (int at = 0; at < WINDOW_SIZE(self); at++)
        next->point[at] += dot(next->matrix[at], leaving->point, WINDOW_SIZE(self));
    self->first_stage = (self->first_stage + 1) % STAGE_ROOM, self->first++, self->count--;
    window_begin(self);
    while (self->row_count && ROW(self, 0)->stage < self->first) window_drop_row(self);
}

static inline void window_box(Stage *stage, const double *low, const double *high, int count) {
    for (int at = 0; at < count; at++) {
        stage->least[at] = most_of(low[at], least_of(high[at], 0.0) - VAST);
        stage->most[at] = least_of(high[at], most_of(low[at], 0.0) + VAST);
    }
}

static inline void window_init(Window *self, const double *low, const double *high, int count,
                               Capacity capacity) {
    Stage *stage = self->stages;
    self->capacity = capacity;
    self->count = self->feasible = 1;
    self->first = self->row_count = self->first_row = self->first_stage = self->iterations = 0;
    memset(stage, 0, sizeof *stage);
    window_box(stage, low, high, count);
    for (int at = capacity.size - capacity.shared; FD_SHARED > 0 && at < capacity.size; at++)
        stage->least[at] = -1.0, stage->most[at] = 1.0;
    for (int at = 0; at < capacity.size; at++) {
        const double least = stage->least[at], most = stage->most[at];
        self->state[at] = stage->point[at] =
            most - least < VAST ? (least + most) / 2 : clipped(0.0, least, most);
    }
    window_begin(self);
}

static inline void window_confine(Window *self, const double *low, const double *high, int count) {
    Stage *last = STAGE(self, self->count - 1);
    window_box(last, low, high, count);
    if (self->count == 1) window_begin(self);
    for (int at = 0; at < WINDOW_SIZE(self); at++) {
        if (STAGE(self, 0)->most[at] - STAGE(self, 0)->least[at] >
            WIDEST_START * most_of(last->most[at] - last->least[at], 1.0))
            window_slide(self), at = -1;
    }
}

static inline void window_step(Window *self, const AffineMap *affine) {
    const int size = WINDOW_SIZE(self);
    const Stage *last = STAGE(self, self->count - 1);
    const int quarter = self->capacity.iterations / 4,
              regained = quarter < MOST_REGAINED ? quarter : MOST_REGAINED;
    Stage *stage = STAGE(self, self->count);
    Vector sizes, middle, half, state = {0.0};
    for (int at = 0; at < size; at++) {
        sizes[at] = most_of(-last->least[at], last->most[at]);
        middle[at] = (last->least[at] + last->most[at]) / 2,
        half[at] = (last->most[at] - last->least[at]) / 2;
    }
    memcpy(stage->matrix, affine->matrix, sizeof stage->matrix);
    for (int at = 0; at < size; at++) {
        const double *row = affine->matrix[at], centre = affine->centre[at];
        const double radius =
            FD_SHARED > 0 && at >= size - self->capacity.shared
                ? 1.0
                : affine->radius[at] + ROUNDING * (absolute_dot(row, sizes, size) + fabs(centre));
        const double moved = dot(row, middle, size) + centre,
                     reach = absolute_dot(row, half, size) + radius;
        stage->low[at] = centre - radius, stage->high[at] = centre + radius,
        stage->point[at] = centre;
        stage->least[at] = moved - reach, stage->most[at] = moved + reach;
        state[at] = dot(row, self->state, size) + centre;
    }
    memcpy(self->state, state, sizeof state);
    self->iterations -= self->iterations < regained ? self->iterations : regained;
    if (++self->count > self->capacity.stages) window_slide(self);
}

static void program_row(const void *program, int index, double *entries) {
    const Window *self = program;
    const Row *row = ROW(self, index);
    const int size = WINDOW_SIZE(self), last = (int)(row->stage - self->first);
    clear(entries, self->count * size);
    memcpy(entries + last * size, row->gains, (size_t)size * sizeof *entries);
    for (int at = last; at > 0; at--)
        combine(entries + (at - 1) * size, entries + at * size, STAGE(self, at)->matrix, size);
}

/* Follows the unknowns to the last state, and gives each row's value on the way. A shared variable
 * has no past. */
static inline void window_follow(const Window *self, const double *unknowns, double *rows,
                                 double *state) {
    const int size = WINDOW_SIZE(self), moving = size - (FD_SHARED > 0 ? self->capacity.shared : 0);
    for (int at = 0, row = 0; at < self->count; at++) {
        const Stage *stage = STAGE(self, at);
        Vector next = {0.0};
        for (int entry = 0; entry < size; entry++)
            next[entry] = unknowns[at * size + entry] +
                          (at && entry < moving ? dot(stage->matrix[entry], state, size) : 0.0);
        memcpy(state, next, sizeof next);
        for (; rows && row < self->row_count && ROW(self, row)->stage == self->first + at; row++)
            rows[row] = dot(ROW(self, row)->gains, state, size);
    }
}

static void program_product(const void *program, const double *columns, double *rows) {
    Vector state = {0.0};
    window_follow(program, columns, rows, state);
}

static double window_certified_gap(const Window *self, const double *multipliers) {
    const int size = WINDOW_SIZE(self);
    Vector adjoint = {0.0}, sizes = {0.0};
    double least = 0.0, most = 0.0, rounding = 0.0;
    for (int at = self->count - 1, index = self->row_count - 1; at >= 0; at--) {
        const Stage *stage = STAGE(self, at);
        Vector next = {0.0}, next_sizes = {0.0};
        for (; index >= 0 && ROW(self, index)->stage == self->first + at; index--) {
            const Row *row = ROW(self, index);
            const double multiplier = multipliers[index];
            least += least_of(multiplier * row->low, multiplier * row->high);
            most += most_of(multiplier * row->low, multiplier * row->high);
            rounding += fabs(multiplier) * most_of(-row->low, row->high);
            for (int entry = 0; entry < size; entry++)
                adjoint[entry] += multiplier * row->gains[entry],
                    sizes[entry] += fabs(multiplier * row->gains[entry]);
        }
        for (int entry = 0; entry < size; entry++) {
            const double gain = adjoint[entry], low = stage->low[entry], high = stage->high[entry];
            least -= most_of(gain * low, gain * high), most -= least_of(gain * low, gain * high);
            rounding += sizes[entry] * most_of(-stage->least[entry], stage->most[entry]) +
                        fabs(gain) * most_of(-low, high);
            for (int inner = 0; inner < size; inner++) {
                next[inner] += gain * stage->matrix[entry][inner];
                next_sizes[inner] += fabs(gain * stage->matrix[entry][inner]);
            }
        }
        memcpy(adjoint, next, sizeof next), memcpy(sizes, next_sizes, sizeof sizes);
    }
    rounding *= 2.3e-16 * (size + self->count + self->row_count);
    return least > rounding ? least - rounding : most < -rounding ? most + rounding : 0.0;
}

static void window_pose(const Window *self, Simplex *simplex) {
    const int size = WINDOW_SIZE(self), width = self->count * size;
    simplex->width = width, simplex->height = self->row_count;
    for (int at = 0, column = 0; at < self->count; at++) {
        const Stage *stage = STAGE(self, at);
        const double age = self->count - at;
        for (int entry = 0; entry < size; entry++, column++) {
            simplex->low[column] = stage->low[entry], simplex->high[column] = stage->high[entry];
            simplex->values[column] = stage->point[entry];
            simplex->cost_up[column] = age * age * age / simplex_scale(simplex, column);
        }
    }
    for (int at = 0; at < self->row_count; at++)
        simplex->low[width + at] = ROW(self, at)->low,
                             simplex->high[width + at] = ROW(self, at)->high;
}

static int window_solve(Window *self, Simplex *simplex, Interval *shown) {
    const int size = WINDOW_SIZE(self);
    int status;
    self->feasible = 0;
    if (self->iterations >= self->capacity.iterations) return 1;
    window_pose(self, simplex);
    status = dual_simplex(simplex, self, self->capacity.iterations - self->iterations);
    self->iterations += simplex->iterations, self->feasible = status == FEASIBLE;
    if (status == INFEASIBLE) {
        const double gap = window_certified_gap(self, simplex->multipliers);
        const int last = --self->row_count;
        const double multiplier = simplex->multipliers[last];
        if (gap != 0) {
            if (gap * multiplier > 0) shown->high = ROW(self, last)->low - gap / multiplier;
            if (gap * multiplier < 0) shown->low = ROW(self, last)->high - gap / multiplier;
            return 0;
        }
        for (int at = simplex->worst - simplex->width; at >= 0 && at < last; at++)
            *ROW(self, at) = *ROW(self, at + 1);
    }
    for (int at = 0, column = 0; at < self->count; at++) {
        for (int entry = 0; entry < size; entry++, column++) {
            simplex->values[column] =
                clipped(simplex->values[column], simplex->low[column], simplex->high[column]);
            STAGE(self, at)->point[entry] = simplex->values[column];
        }
    }
    window_follow(self, simplex->values, 0, self->state);
    return 1;
}

/* Returns 0 if the row is proved not to hold, and then narrows what is shown. */
static inline int window_cut(Window *self, const double *gains, double low, double high,
                             Simplex *simplex, Interval *shown) {
    Row *row;
    double value;
    if (self->row_count == self->capacity.rows) window_drop_row(self);
    row = ROW(self, self->row_count++);
    row->stage = self->first + self->count - 1, row->low = low, row->high = high;
    memcpy(row->gains, gains, sizeof row->gains);
    value = dot(row->gains, self->state, WINDOW_SIZE(self));
    if (self->feasible &&
        most_of(low - value, value - high) <= FEASIBILITY_TOLERANCE * (high - low))
        return 1;
    return window_solve(self, simplex, shown);
}

/* An upper bound on gains times x, where `edge` is one already. This spoils the window. */
static inline double window_maximum(Window *self, const double *gains, double edge,
                                    Simplex *simplex) {
    double *objective = simplex->rows[0], largest = 0.0;
    int last;
    Row *row;
    if (self->row_count == self->capacity.rows) window_drop_row(self);
    row = ROW(self, last = self->row_count++);
    row->stage = self->first + self->count - 1, row->low = -FD_HUGE, row->high = FD_HUGE;
    memcpy(row->gains, gains, sizeof row->gains);
    window_pose(self, simplex), program_row(self, last, objective);
    if (fabs(dot(objective, gains, WINDOW_SIZE(self))) < LEAST_KEPT) return edge;
    for (int at = 0; at < simplex->width; at++)
        largest = most_of(largest, fabs(objective[at]) * simplex_scale(simplex, at));
    for (int at = 0; at < simplex->width; at++) {
        const double least = LEAST_SHARE * largest / simplex_scale(simplex, at);
        if (fabs(objective[at]) > least)
            simplex->values[at] = objective[at] > 0 ? simplex->high[at] : simplex->low[at];
        simplex->cost_up[at] = most_of(fabs(objective[at]), least);
    }
    if (dual_simplex(simplex, self, self->capacity.iterations) == INFEASIBLE) return edge;
    simplex->worst = simplex->width + last;
    simplex_slopes(simplex, self), simplex_multipliers(simplex);
    row->low = row->high = edge;
    return edge - most_of(window_certified_gap(self, simplex->multipliers), 0.0);
}

static inline int window_are_equal(const double *one, const double *other, int size) {
    for (int at = 0; at < size; at++)
        if (one[at] != other[at]) return 0;
    return 1;
}

static inline void window_merge(Window *self, const Window *other) {
    const int size = WINDOW_SIZE(self);
    int alike = 1, kept = 0;
    int64_t shift;
    for (int same = 1; same && alike < self->count && alike < other->count; alike += same)
        for (int at = 0; same && at < size; at++)
            same = window_are_equal(STAGE(self, self->count - alike)->matrix[at],
                                    STAGE(other, other->count - alike)->matrix[at], size);
    while (self->count > alike) window_slide(self);
    for (int at = 0; at < alike; at++) {
        Stage *own = STAGE(self, at);
        const Stage *theirs = STAGE(other, other->count - alike + at);
        for (int entry = 0; entry < size; entry++) {
            own->low[entry] = least_of(own->low[entry], theirs->low[entry]);
            own->high[entry] = most_of(own->high[entry], theirs->high[entry]);
            own->least[entry] = least_of(own->least[entry], theirs->least[entry]);
            own->most[entry] = most_of(own->most[entry], theirs->most[entry]);
        }
    }
    window_begin(self);
    shift = other->first + other->count - (self->first + alike);
    for (int at = 0, from = 0; at < self->row_count; at++) {
        Row row = *ROW(self, at);
        const Row *twin = 0;
        while (from < other->row_count && ROW(other, from)->stage - shift < row.stage) from++;
        for (int next = from;
             next < other->row_count && ROW(other, next)->stage - shift == row.stage; next++)
            if (window_are_equal(row.gains, ROW(other, next)->gains, size)) twin = ROW(other, next);
        if (!twin) continue;
        row.low = least_of(row.low, twin->low), row.high = most_of(row.high, twin->high);
        *ROW(self, kept++) = row;
    }
    self->row_count = kept;
}

#endif
