#ifndef FD_TRACKER
#define FD_TRACKER
#include "crossing.c"
#include "events.c"
#include "evidence.c"
#include "trips.c"

enum {
    CONFLICT_A = 1,
    CONFLICT_B = 2,
    CONFLICT_C = 4,
    CONFLICT_D = 8,
    CONFLICT_E = 16,
    CONFLICT_F = 32
};
enum { EVENTS_ONLY, UNMEASURED, EVERYTHING };

typedef struct {
    int mode, rested;
    Account account;
    Region region;
} Candidate;

typedef struct {
    int count;
    Candidate at[FD_MOST_MODES];
} Candidates;

typedef struct {
    Events events;
    Evidence evidence;
    Past pasts[AT_LEAST_ONE(FD_TRIPS)];
    int fresh, started, jumped, resetting, using, blind;
    int occupied_count, occupied[FD_MOST_MODES];
    double low[MOST_STATES], high[MOST_STATES];
    int side; /* which list holds the candidates; the other gathers their successors */
    Candidates lists[2];
} Tracker;

/* What one call works on. */
typedef struct {
    Tracker *self;
    const Automaton *tables;
    const Signals *signals;
    Scratch *scratch;
    Site site;
} Job;

#define CANDIDATES(tracker) (&(tracker)->lists[(tracker)->side])
#define SUCCESSORS(tracker) (&(tracker)->lists[!(tracker)->side])
#define HAS_SLICES(tables) (FD_MOST_SLICES > 0 && (tables)->slices)

static inline int first_state(const Strip *strip) { return strip->terms.at[0].column; }

static inline int is_compound(const Transition *transition) {
    return transition->number < 0 && transition->edges.size > 1;
}

static inline void tracker_init(Tracker *self) {
    events_init(&self->events);
    self->fresh = self->started = 1;
}

static void tracker_admit(Tracker *self, const Automaton *tables, int every_mode, int64_t number) {
    Candidates *candidates = CANDIDATES(self);
    char wanted[FD_MOST_MODES];
    memset(wanted, every_mode, sizeof wanted);
    for (int at = 0; at < tables->initial_modes.size; at++)
        wanted[tables->initial_modes.at[at]] = 1;
    for (int at = 0; at < candidates->count; at++) wanted[candidates->at[at].mode] = 1;
    candidates->count = 0;
    for (int mode = 0; mode < tables->modes.size; mode++) {
        if (!wanted[mode]) continue;
        candidates->at[candidates->count].mode = mode;
        candidates->at[candidates->count].account = account_clear(number);
        candidates->at[candidates->count].rested = 0;
        region_anywhere(&candidates->at[candidates->count++].region, tables->shape);
    }
    self->fresh = 1;
}

static inline void tracker_occupy(const Job *job, int mode, const Region *region) {
    Tracker *self = job->self;
    for (int state = 0; region && state < STATE_COUNT(job->tables); state++) {
        self->low[state] = self->occupied_count ? least_of(self->low[state], region->low[state])
                                                : region->low[state];
        self->high[state] = self->occupied_count ? most_of(self->high[state], region->high[state])
                                                 : region->high[state];
    }
    for (int at = 0; at < self->occupied_count; at++)
        if (self->occupied[at] == mode) return;
    self->occupied[self->occupied_count++] = mode;
}

static inline void tracker_deposit(const Job *job, int mode, Region *region, const Account *account,
                                   int rested) {
    Candidates *successors = SUCCESSORS(job->self);
    Candidate *candidate = successors->at;
    for (; candidate < successors->at + successors->count; candidate++) {
        if (candidate->mode != mode) continue;
        region_merge(&candidate->region, &job->site, region);
        candidate->account = account_merged(candidate->account, *account);
        candidate->rested &= rested;
        return;
    }
    successors->count++;
    candidate->mode = mode, candidate->account = *account, candidate->rested = rested;
    region_copy(&candidate->region, region);
}

static inline void tracker_note_jump(const Job *job, const Transition *transition) {
    if (HAS_SLICES(job->tables))
        job->self->jumped |= !transition->smooth;
    else if (transition->reset.size)
        job->self->resetting = 1;
}

static void tracker_blame(const Job *job, int why, int mode, int subject, const Strip *strip,
                          const Region *region) {
    const Interval extent = region_extent(region, strip->terms);
    evidence_note(&job->self->evidence, why, mode, subject, first_state(strip), extent, 0.0);
}

static void tracker_note_reading(const Job *job, int mode, const Sensor *sensor, Interval allowed) {
    const TermList terms = sensor->form.terms;
    evidence_note(&job->self->evidence, CAUSE_SENSOR, mode, sensor->signal,
                  terms.size ? terms.at[0].column : -1, allowed,
                  job->signals->now.values[sensor->signal]);
}

static void tracker_blame_sensor(const Job *job, const Region *region, int mode,
                                 const Sensor *sensor) {
    const Ball ball = centre_and_radius(&job->signals->now, &sensor->form);
    Interval extent = region_extent(region, sensor->form.terms);
    extent.low += ball.centre - ball.radius, extent.high += ball.centre + ball.radius;
    tracker_note_reading(job, mode, sensor, extent);
}

static inline int tracker_measure(const Job *job, Region *region, const Sensor *sensor) {
    const Reading *now = &job->signals->now;
    const Ball ball = centre_and_radius(now, &sensor->form);
    const double value = now->values[sensor->signal];
    const double radius = ball.radius + (now->slack[sensor->signal] + ROUNDING * fabs(value));
    if (radius == INFINITY) return 1;
    return region_cut(region, &job->site, sensor->form.terms, (value - ball.centre) - radius,
                      (value - ball.centre) + radius);
}

static inline void tracker_predict(const Job *job, Region *region, const Candidate *candidate,
                                   const Mode *mode) {
    if (job->self->fresh) {
        region_anywhere(region, job->tables->shape);
    } else {
        if (region != &candidate->region) region_copy(region, &candidate->region);
        local_step(&job->scratch->local, &job->site, mode, region, signals_acting(job->signals),
                   &job->scratch->fired);
    }
}

static int tracker_correct(const Job *job, Region *region, int index, const Mode *mode, int *dull) {
    const Enclosure *enclosure = &region->as.large.enclosure;
    const int measured = job->self->using == EVERYTHING;
    Interval expected[MOST_SENSORS];
    enclosure_correct(&region->as.large.enclosure, mode, &job->signals->now, measured, expected,
                      &job->site.bench->generators);
    for (int at = 0; measured && at < mode->sensors.size; at++) {
        const Sensor *sensor = &mode->sensors.at[at];
        const double value = job->signals->now.values[sensor->signal];
        dull[at] = dull[at] && !(expected[at].high - expected[at].low <= sensor->blind_width);
        if (value < expected[at].low || value > expected[at].high) {
            tracker_note_reading(job, index, sensor, expected[at]);
            return 0;
        }
    }
    for (int state = 0; state < STATE_COUNT(job->tables); state++) {
        const double centre = enclosure->centre[state], radius = enclosure_radius(enclosure, state);
        if (!region_narrow(region, state, 1.0, centre - radius, centre + radius)) return 0;
    }
    return 1;
}

static inline int tracker_trip(const Job *job, Region *region, int index) {
    for (int place = 0; FD_TRIPS && place < job->tables->trips.size; place++) {
        const Trip *trip = &job->tables->trips.at[place];
        const Past *past = &job->self->pasts[place];
        for (int at = 0; at < past->claim_count; at++) {
            Interval extent, rest;
            if (trip_confine(region, &job->site, trip, &past->claims[at])) continue;
            extent = region_extent(region, trip->form.terms),
            rest = local_shift(&trip->form, &job->signals->now, &job->signals->now);
            extent.low += rest.low, extent.high += rest.high;
            evidence_note(&job->self->evidence, at ? CAUSE_TRIP_EDGE : CAUSE_TRIP_LEVEL, index,
                          trip->switch_index,
                          trip->form.terms.size ? trip->form.terms.at[0].column : -1, extent,
                          past->levels[FD_SKEW < FD_PAST ? FD_SKEW : 0]);
            return 0;
        }
    }
    return 1;
}

static inline int tracker_observe(const Job *job, Region *region, int index) {
    const Mode *mode =
        local_with_sensors(&job->scratch->local, job->tables, &job->tables->modes.at[index], region,
                           &job->signals->now);
    const SensorList sensors = mode->sensors;
    int failed, dull[MOST_SENSORS] = {0};
    for (int at = 0; job->self->using == EVERYTHING && at < sensors.size; at++) {
        const Interval extent = region_extent(region, sensors.at[at].form.terms);
        const double radius =
            FD_NODES && mode->readout.nodes.size ? sensors.at[at].form.radius : 0.0;
        dull[at] = extent.high - extent.low + 2 * radius > sensors.at[at].blind_width;
        if (tracker_measure(job, region, &sensors.at[at])) continue;
        tracker_blame_sensor(job, region, index, &sensors.at[at]);
        return 0;
    }
    if (HAS_ENCLOSURE(region) && !tracker_correct(job, region, index, mode, dull)) return 0;
    if (job->self->using == EVERYTHING && !tracker_trip(job, region, index)) return 0;
    failed = region_cut_all(region, &job->site, mode->invariant);
    if (failed >= 0) {
        tracker_blame(job, CAUSE_INVARIANT, index, failed, &mode->invariant.at[failed], region);
        return 0;
    }
    for (int at = 0; at < sensors.size; at++)
        if (dull[at] && !job->self->fresh &&
            job->signals->now.slack[sensors.at[at].signal] < INFINITY)
            job->self->blind = 1;
    return 1;
}

static inline int tracker_keep_silent(const Job *job, Region *region, int index, const Mode *mode) {
    const int failed = region_avoid_guards(region, &job->site, mode);
    if (failed >= 0 && mode->transitions.at[failed].edges.size) {
        const Transition *transition = &mode->transitions.at[failed];
        tracker_blame(job, CAUSE_SILENCE, index, transition->number, &transition->forced.at[0],
                      region);
    }
    return failed < 0;
}

static void tracker_follow_events(const Job *job, int index, const Account *account, int credit) {
    const Mode *mode = &job->tables->modes.at[index];
    Region *anywhere = &job->scratch->region;
    Account after;
    region_anywhere(anywhere, job->tables->shape);
    if (events_stay(&job->self->events, job->tables, account, mode, job->signals)) {
        tracker_occupy(job, index, 0);
        tracker_deposit(job, index, anywhere, account, 0);
    }
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (!events_take(&job->self->events, job->tables, account, index, place, job->signals,
                         credit, &after))
            continue;
        tracker_occupy(job, HAS_SLICES(job->tables) ? transition->target : index, 0);
        tracker_deposit(job, transition->target, anywhere, &after, 0);
        tracker_note_jump(job, transition);
    }
}

static void tracker_fire(const Job *job, const Region *region, int index,
                         const Transition *transition, const Account *after, int seen) {
    Region *inside = &job->scratch->firing;
    int failed;
    region_copy(inside, region);
    failed = region_cut_all(inside, &job->site, transition->guard);
    if (failed >= 0) {
        if (seen && transition->edges.size)
            tracker_blame(job, CAUSE_GUARD, index, transition->number,
                          &transition->guard.at[failed], inside);
        return;
    }
    tracker_occupy(job, index, inside);
    if (transition->reset.size)
        region_step(inside, &job->site, transition->reset, &job->signals->now, 0);
    tracker_deposit(job, transition->target, inside, after, 0);
    tracker_note_jump(job, transition);
}

static inline void tracker_advance_sampled(const Job *job, Candidate *candidate,
                                           const Account *account) {
    const int index = candidate->mode;
    const Mode *mode = local_with_guards(&job->scratch->local, job->tables,
                                         &job->tables->modes.at[index], job->signals);
    const Events *events = &job->self->events;
    /* Only an attempt that leaves an outlier out needs the candidate's set again. */
    Region *region = FD_VOTES == 1 ? &candidate->region : &job->scratch->region;
    Account after;
    tracker_predict(job, region, candidate, mode);
    if (!tracker_observe(job, region, index)) return;
    for (int place = 0; place < mode->transitions.size; place++)
        if (events_take(events, job->tables, account, index, place, job->signals, 1, &after))
            tracker_fire(job, region, index, &mode->transitions.at[place], &after,
                         after.awaited == account->awaited);
    if (events_stay(events, job->tables, account, mode, job->signals) &&
        tracker_keep_silent(job, region, index, mode)) {
        tracker_occupy(job, index, region);
        tracker_deposit(job, index, region, account, 0);
    }
}

/* Leaves the states at this sample in the scratch region, and returns 0 if there are none. */
static int tracker_switch_between(const Job *job, const Candidate *candidate, const Mode *source,
                                  const Transition *transition) {
    const ModeList modes = job->tables->modes;
    Crossing crossing = {&job->site,
                         job->scratch,
                         source,
                         &modes.at[transition->target],
                         transition,
                         signals_acting(job->signals),
                         candidate->rested,
                         -1,
                         -1};
    if (job->self->fresh || is_compound(transition) || !STATE_COUNT(job->tables)) {
        region_anywhere(&job->scratch->region, job->tables->shape);
        return 1;
    }
    for (int at = 0; at < source->transitions.size; at++)
        crossing.rested &= !source->transitions.at[at].thresholds.size;
    return crossing_arrive(&crossing, &candidate->region);
}

static void tracker_advance_continuous(const Job *job, Candidate *candidate,
                                       const Account *account) {
    const int index = candidate->mode;
    const Mode *mode = local_with_guards(&job->scratch->local, job->tables,
                                         &job->tables->modes.at[index], job->signals);
    const Events *events = &job->self->events;
    Region *region = &job->scratch->region;
    Account after;
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (!events_take(events, job->tables, account, index, place, job->signals, 1, &after))
            continue;
        if (!tracker_switch_between(job, candidate, mode, transition)) {
            if (after.awaited == account->awaited && transition->edges.size &&
                transition->guard.size)
                tracker_blame(job, CAUSE_GUARD, index, transition->number, &transition->guard.at[0],
                              &candidate->region);
        } else if (tracker_observe(job, region, transition->target)) {
            tracker_occupy(job, transition->target, region);
            tracker_deposit(job, transition->target, region, &after, 0);
            tracker_note_jump(job, transition);
        }
    }
    if (!events_stay(events, job->tables, account, mode, job->signals)) return;
    if (FD_VOTES == 1) region = &candidate->region;
    tracker_predict(job, region, candidate, mode);
    if (tracker_observe(job, region, index) &&
        (job->self->fresh || tracker_keep_silent(job, region, index, mode))) {
        tracker_occupy(job, index, region);
        tracker_deposit(job, index, region, account, !job->self->fresh);
    }
}

static int tracker_attempt(const Job *job, int using, int credit) {
    Tracker *self = job->self;
    Candidates *candidates = CANDIDATES(self);
    self->using = using;
    SUCCESSORS(self)->count = self->occupied_count = self->resetting = self->blind = 0;
    for (int at = 0; at < candidates->count; at++) {
        Candidate *candidate = &candidates->at[at];
        Account account = candidate->account;
        if (FD_LATE > 0 && account.awaited >= 0) {
            account = credit ? events_settle(job->tables, account, job->signals)
                             : account_clear(account.taken);
            if (account.awaited >= 0 && account.due <= job->signals->number) {
                const Transition *late =
                    &job->tables->modes.at[account.awaited_mode].transitions.at[account.awaited];
                evidence_note(&self->evidence, CAUSE_LATE, account.awaited_mode, late->number,
                              late->guard.size ? first_state(&late->guard.at[0]) : -1, NO_EXTENT,
                              0.0);
                continue;
            }
        }
        if (using == EVENTS_ONLY)
            tracker_follow_events(job, candidate->mode, &account, credit);
        else if (HAS_SLICES(job->tables))
            tracker_advance_continuous(job, candidate, &account);
        else
            tracker_advance_sampled(job, candidate, &account);
    }
    return SUCCESSORS(self)->count > 0;
}

static const Region *tracker_glimpse(const Job *job) {
    const Tracker *self = job->self;
    Region *region = &job->scratch->region, *whole = &job->scratch->firing;
    for (int place = 0; place < self->occupied_count; place++) {
        const Mode *mode = &job->tables->modes.at[self->occupied[place]];
        region_anywhere(region, job->tables->shape == WINDOW ? BOX : job->tables->shape);
        for (int at = 0; at < mode->sensors.size; at++)
            tracker_measure(job, region, &mode->sensors.at[at]);
        for (int at = 0; at < mode->invariant.size; at++) {
            const Strip *strip = &mode->invariant.at[at];
            region_cut(region, &job->site, strip->terms, strip->low, strip->high);
        }
        if (!place) region_box(whole, region);
        region_merge(whole, &job->site, region);
    }
    return whole;
}

static void tracker_start_afresh(const Job *job) {
    Tracker *self = job->self;
    const Region *box = tracker_glimpse(job);
    memcpy(self->low, box->low, sizeof self->low), memcpy(self->high, box->high, sizeof self->high);
    for (int at = 0; !self->resetting && at < SUCCESSORS(self)->count; at++) {
        memcpy(SUCCESSORS(self)->at[at].region.low, self->low, sizeof self->low);
        memcpy(SUCCESSORS(self)->at[at].region.high, self->high, sizeof self->high);
    }
}

static void tracker_blame_switches(const Job *job) {
    Tracker *self = job->self;
    const Candidate *first = &CANDIDATES(self)->at[0];
    const int by_edge = self->events.pinned_count || self->events.owed_by == job->signals->number;
    const int subject = by_edge
                            ? events_unexplained_edge(&self->events)
                            : events_wrong_level(job->tables, first->account.taken,
                                                 &job->tables->modes.at[first->mode], job->signals);
    self->evidence.cause = CAUSE_NONE;
    evidence_note(&self->evidence, by_edge ? CAUSE_EVENT : CAUSE_LEVEL, first->mode, subject, -1,
                  NO_EXTENT, 0.0);
}

static void tracker_deposit_any_mode(const Job *job) {
    const ModeList modes = job->tables->modes;
    const Account account = account_clear(job->signals->number);
    region_anywhere(&job->scratch->region, job->tables->shape);
    for (int lenient = 0; !job->self->occupied_count; lenient = 1) {
        for (int index = 0; index < modes.size; index++) {
            if (!lenient &&
                events_wrong_level(job->tables, account.taken, &modes.at[index], job->signals) >= 0)
                continue;
            tracker_occupy(job, index, 0);
            tracker_deposit(job, index, &job->scratch->region, &account, 0);
        }
    }
}

static int tracker_recover(const Job *job, int with_sets, int tolerant) {
    int conflict = CONFLICT_D;
    if (with_sets && tolerant && tracker_attempt(job, UNMEASURED, 1)) return CONFLICT_D;
    if (!tracker_attempt(job, EVENTS_ONLY, 0)) {
        conflict = CONFLICT_E;
        tracker_blame_switches(job);
        job->self->jumped = 1;
        tracker_deposit_any_mode(job);
    }
    tracker_start_afresh(job);
    for (int at = 0; at < FD_TRIPS; at++) past_forget(&job->self->pasts[at]);
    return conflict;
}

static inline void tracker_hear_trips(const Job *job) {
    Tracker *self = job->self;
    const Candidates *candidates = CANDIDATES(self);
    int known = !(self->fresh || self->resetting), steady = 1;
    for (int at = 0; HAS_SLICES(job->tables) && at < candidates->count; at++) {
        const Candidate *candidate = &candidates->at[at];
        const TransitionList transitions = job->tables->modes.at[candidate->mode].transitions;
        Account after;
        for (int place = 0; place < transitions.size; place++)
            if (!transitions.at[place].smooth &&
                events_take(&self->events, job->tables, &candidate->account, candidate->mode, place,
                            job->signals, 1, &after))
                known = known && !transitions.at[place].reset.size &&
                        !is_compound(&transitions.at[place]),
                steady = 0;
    }
    for (int place = 0; place < job->tables->trips.size; place++) {
        const Trip *trip = &job->tables->trips.at[place];
        Past *past = &self->pasts[place];
        if (self->fresh) past_forget(past);
        past_open(past, trip, known, job->signals, FD_SKEW);
        for (int at = 0; known && trip->memory && at < candidates->count; at++)
            past_start(past, trip, candidates->at[at].mode, &candidates->at[at].region, steady,
                       signals_acting(job->signals));
        past_claims(past, trip, &job->signals->now, FD_SKEW);
    }
}

static inline int tracker_advance(const Job *job, int with_sets, int tolerant) {
    Tracker *self = job->self;
    int conflict = 0;
    events_note(&self->events, job->tables, job->signals);
    if (FD_TRIPS) tracker_hear_trips(job);
    self->evidence.cause = CAUSE_NONE;
    self->started = self->fresh;
    self->jumped = self->resetting || self->fresh;
    if (tracker_attempt(job, with_sets ? EVERYTHING : EVENTS_ONLY, 1)) {
        self->evidence.cause = CAUSE_NONE;
        if (!with_sets) tracker_start_afresh(job);
    } else {
        conflict = tracker_recover(job, with_sets, tolerant);
    }
    self->side = !self->side;
    self->fresh = 0;
    return conflict;
}

#endif
