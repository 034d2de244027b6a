/* Reachability by conservative linearisation. See reach.py. */
#ifndef FD_REACH
#define FD_REACH
#include "linearisation.c"

#define MOST_STEPS 64
#define FINEST_STEPS 8
#define FLOW_TERMS 11
#define FLOW_TRIES 5
#define BESIDE_BOUNDED 0.1
#define BESIDE_REMAINDER 0.25
#define BESIDE_RANDOM 0.002

typedef Vector Matrix[LOCAL_STATES];

typedef struct {
    Vector low, high;
} Box;

typedef struct {
    Matrix majorant, gain, reach, change, peak, power, sizes, product;
} Integral;

/* `allowed` is what the motion may add to the `first` box's remainder. */
typedef struct {
    const Equations *equations;
    const Reading *reading;
    SpanList limits;
    int guessed;
    Box guess, swept;
    Vector first, allowed, last;
    Linearisation rates, piece, whole, step;
    Relaxations relaxations;
    Integral integral;
} Flow;

static void integral_multiply(Integral *self, Vector *left, Vector *right, int size) {
    for (int at = 0; at < size; at++)
        combine(self->product[at], left[at], (const Vector *)right, size);
}

/* total += left times total */
static void integral_grow(Integral *self, Vector *total, Vector *left, int size) {
    integral_multiply(self, left, total, size);
    for (int at = 0; at < size; at++) add_scaled(total[at], 1.0, self->product[at], size);
}

/* The series ends where its next term is below the rounding. */
static void integral_series(Integral *self, Vector *total, Vector *A, double time, double norm,
                            int size) {
    int terms = 2;
    for (double term = norm * time / 2; terms < FLOW_TERMS && term > 1e-16;)
        term *= norm * time / ++terms;
    if (terms < size)
        terms = size < FLOW_TERMS ? size : FLOW_TERMS; /* so that no chain is cut short */
    for (int order = terms + 1; order > 1; order--) {
        if (order <= terms) integral_multiply(self, A, total, size);
        for (int at = 0; at < size; at++) {
            const double scale = order == 2 ? time : 1.0, gain = scale * time / order;
            for (int column = 0; column < size; column++)
                total[at][column] = order <= terms ? gain * self->product[at][column] : 0.0;
            total[at][at] += scale;
        }
    }
}

/* The matrices for a short time. */
static void integral_begin(Integral *self, Vector *A, double time, double norm, int size) {
    for (int at = 0; at < size; at++) {
        for (int column = 0; column < size; column++) {
            self->majorant[at][column] = at == column ? A[at][column] : fabs(A[at][column]);
            self->sizes[at][column] = most_of(self->majorant[at][column], 0.0);
        }
    }
    integral_series(self, self->gain, A, time, norm, size);
    if (memcmp(self->majorant, A, (size_t)size * sizeof *A))
        integral_series(self, self->reach, self->majorant, time, norm, size);
    else
        memcpy(self->reach, self->gain, sizeof(Matrix));
    integral_multiply(self, A, self->gain, size),
        memcpy(self->change, self->product, sizeof(Matrix));
    integral_multiply(self, self->sizes, self->reach, size),
        memcpy(self->peak, self->product, sizeof(Matrix));
    for (int at = 0; at < size; at++) self->peak[at][at] += 1.0;
}

static void integral_double(Integral *self, const double *speed, double *centre, double *half,
                            int size) {
    Vector least = {0.0}, most = {0.0};
    for (int at = 0; at < size; at++) {
        double later, wider;
        for (int column = 0; column < size; column++)
            self->sizes[at][column] =
                fabs(self->power[at][column] = (at == column) + self->change[at][column]);
        later = dot(self->gain[at], speed, size) + dot(self->power[at], centre, size);
        wider = dot(self->sizes[at], half, size);
        least[at] = least_of(centre[at] - half[at], later - wider);
        most[at] = most_of(centre[at] + half[at], later + wider);
    }
    integral_multiply(self, self->sizes, self->peak, size);
    for (int at = 0; at < size; at++) {
        centre[at] = (least[at] + most[at]) / 2, half[at] = (most[at] - least[at]) / 2;
        for (int column = 0; column < size; column++)
            self->peak[at][column] = most_of(self->peak[at][column], self->product[at][column]);
    }
    integral_grow(self, self->reach, self->sizes, size);
    integral_grow(self, self->gain, self->power, size),
        integral_grow(self, self->change, self->power, size);
}

/* Lowers `varying`, if a tilted mean does better than the plain one. */
static void integral_tilt(const Integral *self, const Linearisation *rates, const double *own,
                          const double *change, double duration, int size, double *varying) {
    Vector mean = {0.0}, scales = {0.0}, bend = {0.0}, tilted = {0.0};
    double along = 0.0, squares = 1e-100, gained = 0.0, tilt;
    for (int at = 0; at < size; at++) {
        mean[at] = dot(self->gain[at], own, size) / duration;
        bend[at] = dot(rates->matrix[at], change, size);
        scales[at] = rates->radius[at] + varying[at] / duration + 1e-100;
        along += mean[at] / scales[at] * (change[at] / scales[at]);
        squares += mean[at] / scales[at] * (mean[at] / scales[at]);
    }
    tilt = clipped(along / squares, -2 / duration, 2 / duration);
    for (int at = 0; at < size; at++) {
        tilted[at] =
            duration * duration / 4 *
            (fabs(change[at] - tilt * mean[at]) + absolute_dot(self->reach[at], bend, size));
        gained += (varying[at] - tilted[at]) / scales[at];
    }
    if (gained > 0) memcpy(varying, tilted, sizeof tilted);
}

/* One shared variable's column of the step. Adds to the step's radius, and to `half`. */
static void integral_share(const Integral *self, const Linearisation *rates, int column, int random,
                           double duration, int size, Linearisation *step, double *half) {
    Vector own = {0.0}, change = {0.0}, boxed, varying = {0.0};
    int fast = 0;
    for (int at = 0; at < size; at++) own[at] = rates->shared[at][column];
    for (int at = 0; !random && at < size; at++) change[at] = dot(rates->matrix[at], own, size);
    for (int at = 0; at < size; at++) {
        step->shared[at][column] = dot(self->gain[at], own, size);
        half[at] += (1 + 1e-9) * (boxed[at] = absolute_dot(self->reach[at], own, size));
        varying[at] = duration * duration / 4 * absolute_dot(self->peak[at], change, size);
        fast |= own[at] != 0 && varying[at] > fabs(step->shared[at][column]) / 2;
    }
    if (!random && !fast) integral_tilt(self, rates, own, change, duration, size, varying);
    for (int at = 0; at < size; at++) {
        step->radius[at] += (1 + 1e-9) * (fast ? boxed[at] : varying[at]);
        if (fast) step->shared[at][column] = 0.0;
    }
}

/* The step from a box of starts, and the box that it sweeps. Returns 0 if the motion escapes. */
static int integral_of(Integral *self, Linearisation *rates, const Shared *kinds, const Box *start,
                       double duration, int size, Linearisation *step, Box *swept) {
    Vector middle = {0.0}, radius = {0.0}, speed = {0.0}, centre = {0.0}, half = {0.0},
           errors = {0.0}, moved = {0.0};
    double norm = 0.0, time = duration / 4;
    int doublings = 2;
    for (int at = 0; at < size; at++)
        middle[at] = (start->low[at] + start->high[at]) / 2,
        radius[at] = (start->high[at] - start->low[at]) / 2;
    for (int at = 0; at < size; at++) {
        const double *row = rates->matrix[at];
        norm = most_of(norm, absolute_sum(row, size)),
        speed[at] = dot(row, middle, size) + rates->centre[at];
        errors[at] = rates->radius[at] +
                     ROUNDING * (absolute_dot(row, middle, size) + absolute_dot(row, radius, size) +
                                 fabs(rates->centre[at]));
    }
    for (; norm * time > 0.25; doublings++) time /= 2;
    integral_begin(self, rates->matrix, time, norm, size);
    for (int at = 0; at < size; at++) moved[at] = absolute_dot(self->reach[at], speed, size);
    for (int at = 0; at < size; at++)
        centre[at] = time * speed[at] / 2,
        half[at] = fabs(centre[at]) + time * absolute_dot(rates->matrix[at], moved, size);
    while (doublings--) integral_double(self, speed, centre, half, size);
    for (int at = 0; at < size; at++) {
        step->radius[at] = (1 + 1e-9) * dot(self->reach[at], errors, size);
        half[at] += dot(self->peak[at], radius, size) + step->radius[at];
        memcpy(step->matrix[at], self->change[at], sizeof(Vector)), step->matrix[at][at] += 1.0;
        step->centre[at] = dot(self->gain[at], rates->centre, size);
    }
    step->count = rates->count;
    for (int column = 0; column < rates->count; column++)
        integral_share(self, rates, column, kinds[column].sigma > 0, duration, size, step, half);
    for (int at = 0; at < size; at++) {
        if (!(half[at] < FD_HUGE)) return 0;
        swept->low[at] = middle[at] + centre[at] - half[at],
        swept->high[at] = middle[at] + centre[at] + half[at];
    }
    return 1;
}

static inline double flow_limited(const Flow *self, int state, double value) {
    return clipped(value, self->limits.at[state].low, self->limits.at[state].high);
}

static inline Interval flow_padded(const Flow *self, int state, double low, double high) {
    const double room = 0.03 * (high - low) + 100 * ROUNDING * most_of(-low, high) + 1e-30;
    const Interval padded = {flow_limited(self, state, low - room),
                             flow_limited(self, state, high + room)};
    return padded;
}

static inline void flow_note_first(Flow *self, int size) {
    for (int at = 0; at < size; at++) {
        const double own = self->first[at] = self->last[at];
        self->allowed[at] =
            BESIDE_BOUNDED * (self->rates.radius[at] - own) + BESIDE_REMAINDER * own;
        for (int column = 0; column < self->rates.count; column++)
            self->allowed[at] +=
                fabs(self->rates.shared[at][column]) *
                (self->equations->shared.at[column].sigma > 0 ? BESIDE_RANDOM : BESIDE_BOUNDED);
    }
}

/* Leaves the step in `piece`. Returns 0 if there is none. */
static int flow_step(Flow *self, const Box *start, double duration, const int *slots, Box *swept) {
    const int size = STATES_IN(self->limits.size);
    const IntList checked = self->equations->nonlinear_states;
    Box box = *start;
    for (int at = 0; self->guessed && at < size; at++) {
        const Interval padded =
            flow_padded(self, at, start->low[at] + 1.1 * duration * self->guess.low[at],
                        start->high[at] + 1.1 * duration * self->guess.high[at]);
        box.low[at] = padded.low, box.high[at] = padded.high;
    }
    for (int attempt = 0; attempt < FLOW_TRIES; attempt++) {
        int inside = 1;
        relaxed(&self->relaxations, self->equations, box.low, box.high, size, self->reading, slots);
        linearise(&self->rates, self->last, &self->relaxations, self->equations);
        if (!self->guessed && !attempt) flow_note_first(self, size);
        if (!integral_of(&self->integral, &self->rates, self->equations->shared.at, start, duration,
                         size, &self->piece, swept))
            return 0;
        for (int index = 0; index < checked.size; index++) {
            const int at = checked.at[index];
            inside = inside &&
                     (swept->low[at] > box.low[at] || box.low[at] <= self->limits.at[at].low) &&
                     (swept->high[at] < box.high[at] || box.high[at] >= self->limits.at[at].high);
        }
        for (int at = 0; at < size; at++) {
            const Interval padded = flow_padded(self, at, swept->low[at], swept->high[at]);
            box.low[at] = least_of(box.low[at], padded.low),
            box.high[at] = most_of(box.high[at], padded.high);
            self->guess.low[at] = least_of(swept->low[at] - start->low[at], 0.0) / duration;
            self->guess.high[at] = most_of(swept->high[at] - start->high[at], 0.0) / duration;
        }
        if (inside) return self->guessed = 1;
    }
    return 0;
}

/* Puts the piece after the whole so far, which has this share of their time. */
static void flow_join(Flow *self, double share, int size) {
    Linearisation *piece = &self->piece, *whole = &self->whole;
    for (int at = 0; at < size; at++) {
        Vector row = {0.0};
        combine(row, piece->matrix[at], (const Vector *)whole->matrix, size);
        piece->centre[at] += dot(piece->matrix[at], whole->centre, size);
        piece->radius[at] += absolute_dot(piece->matrix[at], whole->radius, size);
        for (int column = 0; column < piece->count; column++) {
            double carried = 0.0;
            for (int state = 0; state < size; state++)
                carried += piece->matrix[at][state] * whole->shared[state][column];
            piece->shared[at][column] += carried;
            if (!(self->equations->shared.at[column].sigma > 0))
                piece->radius[at] += 2 * fabs(carried - share * piece->shared[at][column]);
        }
        memcpy(piece->matrix[at], row, sizeof row);
    }
    *whole = *piece;
}

static int flow_in_steps(Flow *self, const Box *start, double period, PhaseList phases, int steps) {
    const int size = STATES_IN(self->limits.size);
    Linearisation *whole = &self->whole;
    Vector middle = {0.0}, radius = {0.0};
    Box all = *start, box = *start, swept = *start;
    double elapsed = 0.0;
    memset(whole, 0, sizeof *whole);
    for (int at = 0; at < size; at++) {
        whole->matrix[at][at] = 1.0, middle[at] = (start->low[at] + start->high[at]) / 2;
        radius[at] = (start->high[at] - start->low[at]) / 2 + ROUNDING * fabs(middle[at]);
    }
    for (int phase = 0; phase < AT_LEAST_ONE(phases.size); phase++) {
        const double share = phases.size ? phases.at[phase].share : 1.0;
        const int count = (int)ceil(steps * share);
        const double duration = period * share / count;
        for (int done = 0; done < count; done++, elapsed += duration) {
            for (int at = 0; at < size; at++) {
                const double centre = dot(whole->matrix[at], middle, size) + whole->centre[at];
                const double half =
                    absolute_dot(whole->matrix[at], radius, size) +
                    whole_radius(whole->radius[at], whole->shared[at], whole->count);
                box.low[at] = flow_limited(self, at, centre - half),
                box.high[at] = flow_limited(self, at, centre + half);
            }
            if (!flow_step(self, &box, duration, phases.size ? phases.at[phase].slots.at : 0,
                           &swept))
                return 0;
            flow_join(self, elapsed / (elapsed + duration), size);
            for (int at = 0; at < size; at++)
                all.low[at] = least_of(all.low[at], swept.low[at]),
                all.high[at] = most_of(all.high[at], swept.high[at]);
        }
    }
    self->step = *whole;
    for (int at = 0; at < size; at++)
        self->swept.low[at] = flow_limited(self, at, all.low[at]),
        self->swept.high[at] = flow_limited(self, at, all.high[at]);
    return 1;
}

/* The caller sets the equations, limits and reading. With no phases, the inputs hold throughout. */
static inline int flow_over(Flow *self, const Box *box, double period, PhaseList phases,
                            int most_steps) {
    const int size = STATES_IN(self->limits.size);
    Box start = *box;
    for (int at = 0; at < size; at++)
        start.low[at] = clipped(box->low[at], -VAST, VAST),
        start.high[at] = clipped(box->high[at], -VAST, VAST);
    for (int steps = 1; steps <= most_steps; steps *= 4) {
        double excess = 1.0;
        int wanted;
        self->guessed = 0;
        if (!flow_in_steps(self, &start, period, phases, steps)) continue;
        for (int at = 0; steps == 1 && at < size; at++)
            excess =
                most_of(excess, (self->last[at] - self->first[at]) / (self->allowed[at] + 1e-100));
        wanted = (int)ceil(sqrt(least_of(excess, FINEST_STEPS * FINEST_STEPS)));
        if (wanted > 1 && most_steps > 1) flow_in_steps(self, &start, period, phases, wanted);
        return 1;
    }
    return 0;
}

#endif
