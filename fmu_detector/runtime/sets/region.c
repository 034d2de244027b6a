/* The set of states of one mode; see region.py. Where Python returns a new region, C changes it in
 * place. A kind of set that the model does not use is not compiled. */
#ifndef FD_REGION
#define FD_REGION
#include "forms.c"
#include "polygon.c"
#include "window.c"
#include "zonotope.c"

enum { BOX, POLYGON, WINDOW };
enum { ENCLOSURE = 1, ZONOTOPE }; /* the filter of a region that is enclosed */

#define LONGEST_CONTRACTED 8

typedef struct {
    double low[MOST_STATES], high[MOST_STATES];
    int kind, polygonal, enclosed, windowed;
    Interval refuted;
    union {
        Polygon polygon;
        struct {
            Enclosure enclosure;
            Window window;
#if FD_GENERATORS
            Zonotope zonotope;
            double generators[LOCAL_STATES * REGION_STRIDE];
#endif
        } large;
    } as;
} Region;

/* Working memory. It can be too large for a controller's stack. */
typedef struct {
    AffineMap affine;
    Generators generators;
    Simplex simplex;
    ZonotopeBuffers zonotope;
} Buffers;

/* What every operation on a region needs. */
typedef struct {
    const Automaton *tables;
    Buffers *buffers;
} Workspace;

#define IS_POLYGON(region) (FD_VERTICES > 0 && (region)->kind == POLYGON)
#define IS_WINDOW(region) (FD_STAGES > 0 && (region)->kind == WINDOW)
#define HAS_POLYGON(region) (FD_VERTICES > 0 && (region)->polygonal)
#define HAS_FILTER(region) (FD_STAGES > 0 && (region)->enclosed)
#define HAS_ENCLOSURE(region) (FD_STAGES > 0 && FD_STEADY && (region)->enclosed == ENCLOSURE)
#define HAS_ZONOTOPE(region) (FD_GENERATORS > 0 && (region)->enclosed == ZONOTOPE)
#if FD_GENERATORS
#define ZONOTOPE_OF(region) (&(region)->as.large.zonotope)
#define GENERATORS_OF(region) ((region)->as.large.generators)
#else /* never reached */
#define ZONOTOPE_OF(region) ((Zonotope *)(void *)(region))
#define GENERATORS_OF(region) ((double *)(void *)(region))
#endif
#define HAS_WINDOW(region) (FD_STAGES > 0 && (region)->windowed)
#define STATES(work) STATE_COUNT((work)->tables)

static inline void region_anywhere(Region *self, int kind) {
    for (int state = 0; state < MOST_STATES; state++)
        self->low[state] = -INFINITY, self->high[state] = INFINITY;
    self->kind = kind, self->polygonal = self->enclosed = self->windowed = 0;
    self->refuted.low = -INFINITY, self->refuted.high = INFINITY;
}

static inline void region_copy(Region *self, const Region *other) {
    memcpy(self, other, offsetof(Region, as));
    self->refuted.low = -INFINITY, self->refuted.high = INFINITY;
    if (HAS_POLYGON(other)) polygon_copy(&self->as.polygon, &other->as.polygon);
    if (HAS_ENCLOSURE(other)) self->as.large.enclosure = other->as.large.enclosure;
    if (HAS_ZONOTOPE(other)) {
        *ZONOTOPE_OF(self) = *ZONOTOPE_OF(other);
        memcpy(GENERATORS_OF(self), GENERATORS_OF(other),
               LOCAL_STATES * REGION_STRIDE * sizeof(double));
    }
    if (HAS_WINDOW(other)) self->as.large.window = other->as.large.window;
}

/* Becomes the other's box alone. */
static inline void region_box(Region *self, const Region *other) {
    memcpy(self, other, offsetof(Region, as));
    self->refuted.low = -INFINITY, self->refuted.high = INFINITY;
    self->kind = BOX, self->polygonal = self->enclosed = self->windowed = 0;
}

static inline void region_place(Region *self, int state, double low, double high) {
    self->low[state] = low, self->high[state] = high;
    self->polygonal = self->enclosed = self->windowed = 0;
}

static inline int region_narrow(Region *self, int column, double gain, double low, double high) {
    if (gain != 1.0) {
        const double first = low / gain, second = high / gain;
        low = gain > 0 ? first : second, high = gain > 0 ? second : first;
    }
    if (low > self->high[column] || high < self->low[column]) return 0;
    self->low[column] = most_of(self->low[column], low);
    self->high[column] = least_of(self->high[column], high);
    return 1;
}

static inline int region_confine(Region *self, const Workspace *work, const double *low,
                                 const double *high) {
    for (int state = 0; state < STATES(work); state++)
        if (!region_narrow(self, state, 1.0, low[state], high[state])) return 0;
    return 1;
}

/* Fills in the polygon from the box, without yet counting it as part of the region. */
static inline void region_polygonal(Region *self) {
    double low[2] = {0.0, 0.0}, high[2] = {0.0, 0.0};
    if (self->polygonal) return;
    for (int state = 0; state < 2 && state < MOST_STATES; state++) {
        low[state] = self->low[state], high[state] = self->high[state];
        if (low[state] < -FD_HUGE) low[state] = least_of(self->high[state], 0.0) - VAST;
        if (high[state] > FD_HUGE) high[state] = most_of(self->low[state], 0.0) + VAST;
    }
    polygon_from_box(&self->as.polygon, low, high);
}

static inline void region_adopt(Region *self) {
    const Polygon *polygon = &self->as.polygon;
    self->polygonal = -FD_HUGE < polygon->low[0] && polygon->high[0] < FD_HUGE &&
                      -FD_HUGE < polygon->low[1] && polygon->high[1] < FD_HUGE;
    for (int state = 0; self->polygonal && state < 2 && state < MOST_STATES; state++)
        self->low[state] = polygon->low[state], self->high[state] = polygon->high[state];
}

static inline Window *region_windowed(Region *self, const Workspace *work) {
    if (!self->windowed)
        window_init(&self->as.large.window, self->low, self->high, STATES(work),
                    work->tables->capacity);
    self->windowed = 1;
    return &self->as.large.window;
}

/* Has the filter take in the box, and then moves it. With a mode, the map is that mode's step. */
static inline void region_move_filter(Region *self, const Workspace *work, const AffineMap *affine,
                                      const Mode *mode, const Reading *reading) {
    const Capacity capacity = work->tables->capacity;
    Enclosure *enclosure = &self->as.large.enclosure;
    Buffers *buffers = work->buffers;
    if (FD_GENERATORS > 0 && (!FD_STEADY || capacity.generators)) {
        const SharedColumns shared = {affine->matrix[0] + STATES(work), MOST_SIZE,
                                      capacity.size - STATES(work), 0};
        if (!self->enclosed || zonotope_is_lost(ZONOTOPE_OF(self)))
            zonotope_init(ZONOTOPE_OF(self), self->low, self->high, STATES(work),
                          capacity.generators, REGION_STRIDE);
        else
            zonotope_confine(ZONOTOPE_OF(self), GENERATORS_OF(self), self->low, self->high,
                             &buffers->zonotope);
        zonotope_move(ZONOTOPE_OF(self), GENERATORS_OF(self), affine->matrix, affine->centre,
                      affine->radius, shared, &buffers->zonotope);
        self->enclosed = ZONOTOPE;
        return;
    }
    if (!self->enclosed || enclosure_is_lost(enclosure))
        enclosure_init(enclosure, self->low, self->high, STATES(work));
    else
        enclosure_confine(enclosure, self->low, self->high);
    self->enclosed = ENCLOSURE;
    if (mode)
        enclosure_predict(enclosure, mode, affine, reading, &buffers->generators);
    else
        enclosure_jump(enclosure, affine, &buffers->generators);
}

static inline void region_follow(Region *self, const Workspace *work, const AffineMap *affine) {
    Window *window = region_windowed(self, work);
    window_confine(window, self->low, self->high, STATES(work));
    window_step(window, affine);
    memcpy(self->low, STAGE(window, window->count - 1)->least, sizeof self->low);
    memcpy(self->high, STAGE(window, window->count - 1)->most, sizeof self->high);
}

/* Moves to a new box, and carries the polygon along. */
static inline void region_carry(Region *self, const Workspace *work, const Interval *box,
                                AffineList forms, const Ball *balls) {
    const int carried = IS_POLYGON(self) && balls[0].radius < FD_HUGE && balls[1].radius < FD_HUGE;
    if (carried) {
        region_polygonal(self);
        polygon_step(&self->as.polygon, forms, balls);
    }
    for (int state = 0; state < STATES(work); state++)
        self->low[state] = box[state].low, self->high[state] = box[state].high;
    self->polygonal = 0;
    if (carried) region_adopt(self);
}

static void region_carry_window(Region *self, const Workspace *work, AffineList forms,
                                const Reading *reading, const Mode *mode,
                                const Linearisation *linear) {
    Buffers *buffers = work->buffers;
    affine_of(&buffers->affine, forms, reading, work->tables->capacity.size);
    for (int state = 0; state < STATES(work); state++) {
        if (buffers->affine.radius[state] < VAST) continue;
        self->enclosed = self->windowed = 0;
        return;
    }
    for (int state = 0; FD_SHARED > 0 && linear && state < STATES(work); state++) {
        double *columns = buffers->affine.matrix[state] + work->tables->capacity.size -
                          work->tables->capacity.shared;
        for (int at = 0; at < linear->count; at++)
            buffers->affine.radius[state] -= fabs(columns[at] = linear->shared[state][at]);
    }
    region_move_filter(self, work, &buffers->affine, mode, reading);
    region_follow(self, work, &buffers->affine);
}

/* `linear`, if given, has the shared columns of the forms. */
static inline void region_step_shared(Region *self, const Workspace *work, AffineList forms,
                                      const Reading *reading, const Mode *mode,
                                      const Linearisation *linear) {
    Interval box[MOST_STATES];
    Ball balls[MOST_STATES + 1] = {{0.0, 0.0}};
    self->refuted.low = -INFINITY, self->refuted.high = INFINITY;
    for (int state = 0; state < STATES(work); state++)
        balls[state] = centre_and_radius(reading, &forms.at[state]);
    if (HAS_POLYGON(self) && balls[0].radius < FD_HUGE && balls[1].radius < FD_HUGE) {
        polygon_step(&self->as.polygon, forms, balls);
        region_anywhere(self, POLYGON);
        region_adopt(self);
        return;
    }
    for (int state = 0; state < STATES(work); state++) {
        const Ball ball = balls[state];
        const Interval extent = box_extent(forms.at[state].terms, self->low, self->high);
        const double low = extent.low + (ball.centre - ball.radius);
        const double high = extent.high + (ball.centre + ball.radius);
        box[state].low = low > FD_HUGE ? FD_HUGE : low - ROUNDING * fabs(low);
        box[state].high = high < -FD_HUGE ? -FD_HUGE : high + ROUNDING * fabs(high);
    }
    if (IS_WINDOW(self)) region_carry_window(self, work, forms, reading, mode, linear);
    region_carry(self, work, box, forms, balls);
    for (int state = 0; HAS_ZONOTOPE(self) && state < STATES(work); state++) {
        const double centre = ZONOTOPE_OF(self)->centre[state],
                     radius = ZONOTOPE_OF(self)->sizes[state] + ROUNDING * fabs(centre);
        if (!region_narrow(self, state, 1.0, centre - radius, centre + radius)) break;
    }
}

static inline void region_step(Region *self, const Workspace *work, AffineList forms,
                               const Reading *reading, const Mode *mode) {
    region_step_shared(self, work, forms, reading, mode, 0);
}

static inline Interval region_extent(const Region *self, TermList terms) {
    Interval extent = box_extent(terms, self->low, self->high), within;
    if (HAS_POLYGON(self) && terms.size > 1)
        within = polygon_extent(&self->as.polygon, terms);
    else if (HAS_WINDOW(self))
        within = self->refuted;
    else
        return extent;
    extent.low = most_of(extent.low, within.low), extent.high = least_of(extent.high, within.high);
    return extent;
}

static inline void region_sweep(Region *self, const Workspace *work, const Mode *mode,
                                const Reading *reading) {
    const AffineList identity = {0, 0};
    double slowest[MOST_STATES], fastest[MOST_STATES];
    Interval box[MOST_STATES] = {{0.0, 0.0}};
    Ball balls[MOST_STATES + 1] = {{0.0, 0.0}};
    self->refuted.low = -INFINITY, self->refuted.high = INFINITY;
    for (int state = 0; state < STATES(work); state++) {
        const Ball ball = centre_and_radius(reading, &mode->velocity.at[state]);
        const Interval extent = region_extent(self, mode->velocity.at[state].terms);
        slowest[state] = least_of(extent.low + (ball.centre - ball.radius), 0.0);
        fastest[state] = most_of(extent.high + (ball.centre + ball.radius), 0.0);
    }
    for (int state = 0; state < STATES(work); state++) {
        const Interval move = box_extent(mode->sweep.at[state].terms, slowest, fastest);
        box[state].low = self->low[state] + (move.low - ROUNDING * fabs(move.low));
        box[state].high = self->high[state] + (move.high + ROUNDING * fabs(move.high));
        balls[state].centre = (move.low + move.high) / 2;
        balls[state].radius = (move.high - move.low) / 2;
    }
    region_carry(self, work, box, identity, balls);
}

static void region_contract(Region *self, TermList terms, double low, double high) {
    for (int index = 0; index < terms.size; index++) {
        Interval rest = {0.0, 0.0};
        for (int at = 0; at < terms.size; at++) {
            const TermList one = {1, &terms.at[at]};
            const Interval part = box_extent(one, self->low, self->high);
            if (at != index) rest.low += part.low, rest.high += part.high;
        }
        region_narrow(self, terms.at[index].column, terms.at[index].gain, low - rest.high,
                      high - rest.low);
    }
}

static int region_cut_across(Region *self, const Workspace *work, TermList terms, double low,
                             double high) {
    const Interval extent = box_extent(terms, self->low, self->high);
    if (extent.low > high || extent.high < low) return 0;
    if (!terms.size || (extent.low >= low && extent.high <= high)) return 1;
    if (IS_POLYGON(self)) {
        region_polygonal(self);
        if (!polygon_cut(&self->as.polygon, terms, low, high)) return 0;
        region_adopt(self);
        return 1;
    }
    if (IS_WINDOW(self)) {
        const double pad = extent.high - extent.low + ROUNDING * most_of(-extent.low, extent.high);
        Vector gains;
        dense(gains, terms, MOST_SIZE);
        if (extent.high - extent.low < VAST &&
            !window_cut(region_windowed(self, work), gains, most_of(low, extent.low - pad),
                        least_of(high, extent.high + pad), &work->buffers->simplex, &self->refuted))
            return 0;
        if (terms.size > LONGEST_CONTRACTED) return 1;
    }
    region_contract(self, terms, low, high);
    return 1;
}

static inline int region_cut(Region *self, const Workspace *work, TermList terms, double low,
                             double high) {
    if (terms.size == 1) {
        const Term term = terms.at[0];
        if (term.gain == 1 && low <= self->low[term.column] && self->high[term.column] <= high)
            return 1;
        if (!HAS_POLYGON(self) && !HAS_WINDOW(self))
            return region_narrow(self, term.column, term.gain, low, high);
    }
    return region_cut_across(self, work, terms, low, high);
}

static inline int region_cut_shared(Region *self, const Workspace *work, TermList terms,
                                    const double *shared, int count, double low, double high) {
    Interval shown = {-INFINITY, INFINITY};
    Vector gains;
    dense(gains, terms, MOST_SIZE);
    for (int at = 0; at < count; at++) gains[work->tables->capacity.size - count + at] = shared[at];
    return window_cut(region_windowed(self, work), gains, low, high, &work->buffers->simplex,
                      &shown);
}

/* `trial` is room to work in. */
static inline void region_tighten(Region *self, const Workspace *work, int state, int upper,
                                  Window *trial) {
    const Window *window = &self->as.large.window;
    const double sign = upper ? 1.0 : -1.0;
    Vector gains = {0.0};
    if (!HAS_WINDOW(self) || !window->feasible || !(self->high[state] - self->low[state] < VAST))
        return;
    *trial = *window, gains[state] = sign;
    region_narrow(self, state, sign, -INFINITY,
                  window_maximum(trial, gains, upper ? self->high[state] : -self->low[state],
                                 &work->buffers->simplex));
}

static inline int region_cut_all(Region *self, const Workspace *work, StripList strips) {
    for (int index = 0; index < strips.size; index++) {
        const Strip *strip = &strips.at[index];
        if (!region_cut(self, work, strip->terms, strip->low, strip->high)) return index;
    }
    return -1;
}

static inline double region_edge(const Strip *strip) {
    return strip->low + 4 * ROUNDING * fabs(strip->low);
}

static inline int region_avoid(Region *self, const Workspace *work, StripList guard) {
    const Strip *deciding = &guard.at[0];
    if (guard.size != 1) {
        int open = 0;
        for (int index = 0; index < guard.size; index++) {
            if (region_extent(self, guard.at[index].terms).low <= region_edge(&guard.at[index]))
                open++, deciding = &guard.at[index];
        }
        if (open != 1) return open > 0;
    }
    return region_cut(self, work, deciding->terms, -INFINITY, region_edge(deciding));
}

static inline int region_avoid_guards(Region *self, const Workspace *work, const Mode *mode) {
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (transition->urgent && !region_avoid(self, work, transition->forced)) return place;
    }
    return -1;
}

/* The other may widen. */
static inline void region_merge(Region *self, const Workspace *work, Region *other) {
    self->refuted.low = -INFINITY, self->refuted.high = INFINITY;
    self->polygonal &= other->polygonal, self->enclosed &= other->enclosed,
        self->windowed &= other->windowed;
    if (HAS_WINDOW(self)) {
        window_confine(&self->as.large.window, self->low, self->high, STATES(work));
        window_confine(&other->as.large.window, other->low, other->high, STATES(work));
        window_merge(&self->as.large.window, &other->as.large.window);
    }
    if (HAS_ENCLOSURE(self)) enclosure_merge(&self->as.large.enclosure, &other->as.large.enclosure);
    if (HAS_ZONOTOPE(self))
        zonotope_merge(ZONOTOPE_OF(self), GENERATORS_OF(self), ZONOTOPE_OF(other),
                       GENERATORS_OF(other));
    if (HAS_POLYGON(self)) polygon_merge(&self->as.polygon, &other->as.polygon);
    for (int state = 0; state < STATES(work); state++) {
        self->low[state] = least_of(self->low[state], other->low[state]);
        self->high[state] = most_of(self->high[state], other->high[state]);
    }
}

#endif
