#ifndef FD_TRIP_FUNCTIONS
#define FD_TRIP_FUNCTIONS
#include "local.c"

typedef struct {
    Interval states, move, rest;
} Stretch;

typedef struct {
    int count;
    Interval at[AT_LEAST_ONE(FD_ZONES)];
} Ranges;

/* The claims of the present sample are kept here too. */
typedef struct {
    int level_count, stretch_count, claim_count;
    signed char levels[AT_LEAST_ONE(FD_PAST)];
    Stretch stretches[AT_LEAST_ONE(FD_PAST)];
    Ranges claims[2];
} Past;

static inline void past_forget(Past *self) { self->level_count = self->stretch_count = 0; }

static inline Interval trip_limit(const Trip *trip, const Reading *acting) {
    const Interval any = {-INFINITY, INFINITY}, limit = {trip->limit.low, trip->limit.high};
    return acting->out_of_range ? any : limit;
}

static inline Interval trip_move(const Trip *trip, const Pace *pace, const Region *region,
                                 const Reading *acting) {
    const double noise = centre_and_radius(acting, &pace->noise).radius;
    const Interval limit = trip_limit(trip, acting);
    Interval move = {-noise, noise};
    for (int at = 0; at < pace->rates.size; at++) {
        const Ball ball = centre_and_radius(acting, &pace->rates.at[at]);
        const Interval extent = region_extent(region, pace->rates.at[at].terms);
        const double least = extent.low + ball.centre - ball.radius,
                     most = extent.high + ball.centre + ball.radius;
        const Span gains = pace->gains.at[at];
        const double a = gains.low != 0 ? gains.low * least : 0.0,
                     b = gains.low != 0 ? gains.low * most : 0.0;
        const double c = gains.high != 0 ? gains.high * least : 0.0,
                     d = gains.high != 0 ? gains.high * most : 0.0;
        move.low += least_of(least_of(a, b), least_of(c, d)),
            move.high += most_of(most_of(a, b), most_of(c, d));
    }
    move.low = clipped(move.low, limit.low, limit.high),
    move.high = clipped(move.high, limit.low, limit.high);
    return move;
}

/* Adds a stretch, which is empty if it has starts to come, and else says nothing. */
static inline void past_open(Past *self, const Trip *trip, int has_starts, const Signals *signals,
                             int skew) {
    const Interval range = {has_starts ? INFINITY : -INFINITY, has_starts ? -INFINITY : INFINITY};
    self->level_count += self->level_count <= skew + trip->quiet;
    memmove(self->levels + 1, self->levels, (size_t)self->level_count - 1);
    self->levels[0] = (signed char)signals->raw[trip->switch_index];
    if (!trip->memory) return;
    self->stretch_count += self->stretch_count < trip->memory;
    memmove(self->stretches + 1, self->stretches,
            (size_t)(self->stretch_count - 1) * sizeof(Stretch));
    self->stretches[0].states = self->stretches[0].move = range;
    self->stretches[0].rest = local_shift(&trip->form, &signals->before, &signals->now);
}

static inline void past_start(Past *self, const Trip *trip, int mode, const Region *region,
                              int steady, const Reading *acting) {
    const Interval extent = region_extent(region, trip->form.terms),
                   limit = trip_limit(trip, acting);
    const Interval move = steady ? trip_move(trip, &trip->paces.at[mode], region, acting) : limit;
    Stretch *stretch = self->stretches;
    stretch->states.low = least_of(stretch->states.low, extent.low + least_of(move.low, 0.0));
    stretch->states.high = most_of(stretch->states.high, extent.high + most_of(move.high, 0.0));
    stretch->move.low = least_of(stretch->move.low, move.low),
    stretch->move.high = most_of(stretch->move.high, move.high);
}

static inline Interval past_since(const Past *self, const Claim *claim, Span zone) {
    Interval found = {INFINITY, -INFINITY};
    double back = 0.0, forth = 0.0;
    for (int age = 0; age < self->stretch_count && age < claim->latest; age++) {
        const Stretch *stretch = &self->stretches[age];
        const double slowest = stretch->move.low, fastest = stretch->move.high;
        const double low = most_of(zone.low - stretch->rest.high, stretch->states.low);
        const double high = least_of(zone.high - stretch->rest.low, stretch->states.high);
        if (low <= high && age + 1 >= claim->soonest) {
            const double newest = most_of(claim->soonest - age, 0.0),
                         oldest = least_of(claim->latest - age, 1.0);
            found.low = least_of(found.low, low + back + slowest * (slowest < 0 ? oldest : newest));
            found.high =
                most_of(found.high, high + forth + fastest * (fastest > 0 ? oldest : newest));
        }
        back += slowest, forth += fastest;
    }
    return found;
}

static inline void past_claim(Past *self, const Trip *trip, const Claim *claim,
                              const Reading *now) {
    const Interval rest = local_shift(&trip->form, now, now);
    Ranges *ranges = &self->claims[self->claim_count++];
    ranges->count = 0;
    if (claim->latest > self->stretch_count) {
        ranges->at[0].low = -INFINITY, ranges->at[0].high = INFINITY, ranges->count = 1;
        return;
    }
    for (int at = 0; at < claim->zones.size; at++) {
        Interval range = {claim->zones.at[at].low - rest.high, claim->zones.at[at].high - rest.low};
        if (claim->latest != 0) range = past_since(self, claim, claim->zones.at[at]);
        if (range.low <= range.high) ranges->at[ranges->count++] = range;
    }
}

static inline void past_claims(Past *self, const Trip *trip, const Reading *now, int skew) {
    const int level = skew < self->level_count ? self->levels[skew] : UNKNOWN;
    int edge = trip->edges.size && self->level_count == skew + 1 + trip->quiet;
    self->claim_count = 0;
    if (level == UNKNOWN) return;
    past_claim(self, trip, &trip->levels.at[level], now);
    for (int at = skew + 1; at < self->level_count; at++)
        edge = edge && self->levels[at] == 1 - level;
    if (edge) past_claim(self, trip, &trip->edges.at[level], now);
}

static inline int trip_confine(Region *region, const Site *site, const Trip *trip,
                               const Ranges *ranges) {
    const Interval extent = region_extent(region, trip->form.terms);
    Interval met = {INFINITY, -INFINITY};
    for (int at = 0; at < ranges->count; at++)
        if (ranges->at[at].low <= extent.high && ranges->at[at].high >= extent.low)
            met.low = least_of(met.low, ranges->at[at].low),
            met.high = most_of(met.high, ranges->at[at].high);
    return met.low <= met.high && region_cut(region, site, trip->form.terms, met.low, met.high);
}

#endif
