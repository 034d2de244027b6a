#ifndef FD_TRACKER
#define FD_TRACKER
#include "events.c"
#include "evidence.c"
#include "region.c"

enum { CONFLICT_A = 1, CONFLICT_B = 2, CONFLICT_C = 4, CONFLICT_D = 8, CONFLICT_E = 16 };
enum { EVENTS_ONLY, UNMEASURED, EVERYTHING };

typedef struct {
    int mode;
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
    int fresh, started, jumped, resetting, using;
    int occupied_count, occupied[FD_MOST_MODES];
    double low[MOST_STATES], high[MOST_STATES];
    int side; /* which list holds the candidates; the other gathers their successors */
    Candidates lists[2];
} Tracker;

/* Working sets. They can be too large for a controller's stack. */
typedef struct {
    Region region, firing, waiting;
} Scratch;

/* What one call works on. */
typedef struct {
    Tracker *self;
    const Automaton *tables;
    const Signals *signals;
    Scratch *scratch;
} Job;

#define CANDIDATES(tracker) (&(tracker)->lists[(tracker)->side])
#define SUCCESSORS(tracker) (&(tracker)->lists[!(tracker)->side])
#define HAS_SLICES(tables) (FD_MOST_SLICES > 0 && (tables)->slices)

static inline int first_state(const Strip *strip) { return strip->terms.at[0].column; }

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
        region_anywhere(&candidates->at[candidates->count++].region);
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

static inline void tracker_deposit(const Job *job, int mode, const Region *region,
                                   const Account *account) {
    Candidates *successors = SUCCESSORS(job->self);
    Candidate *candidate = successors->at;
    for (; candidate < successors->at + successors->count; candidate++) {
        if (candidate->mode != mode) continue;
        region_merge(&candidate->region, job->tables, region);
        candidate->account = account_merged(candidate->account, *account);
        return;
    }
    successors->count++;
    candidate->mode = mode, candidate->account = *account;
    region_copy(&candidate->region, job->tables, region);
}

static inline void tracker_note_jump(const Job *job, const Transition *transition) {
    if (HAS_SLICES(job->tables))
        job->self->jumped = 1;
    else if (transition->reset.size)
        job->self->resetting = 1;
}

static void tracker_blame(const Job *job, int why, int mode, int subject, const Strip *strip,
                          const Region *region) {
    const Interval extent = region_extent(region, job->tables, strip->terms);
    evidence_note(&job->self->evidence, why, mode, subject, first_state(strip), extent, 0.0);
}

static void tracker_blame_sensor(const Job *job, const Region *region, int mode,
                                 const Sensor *sensor) {
    const TermList terms = sensor->form.terms;
    const Ball ball = centre_and_radius(&job->signals->now, &sensor->form);
    Interval extent = region_extent(region, job->tables, terms);
    extent.low += ball.centre - ball.radius, extent.high += ball.centre + ball.radius;
    evidence_note(&job->self->evidence, CAUSE_SENSOR, mode, sensor->signal,
                  terms.size ? terms.at[0].column : -1, extent,
                  job->signals->now.values[sensor->signal]);
}

static inline int tracker_measure(const Job *job, Region *region, const Sensor *sensor) {
    const Reading *now = &job->signals->now;
    const Ball ball = centre_and_radius(now, &sensor->form);
    const double value = now->values[sensor->signal];
    const double radius = ball.radius + (now->slack[sensor->signal] + ROUNDING * fabs(value));
    if (radius == INFINITY) return 1;
    return region_cut(region, job->tables, sensor->form.terms, (value - ball.centre) - radius,
                      (value - ball.centre) + radius);
}

static inline int tracker_avoid_guards(const Job *job, Region *region, const Mode *mode) {
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (transition->urgent && !region_avoid(region, job->tables, transition->guard))
            return place;
    }
    return -1;
}

static inline void tracker_predict(const Job *job, Region *region, const Candidate *candidate,
                                   const Mode *mode) {
    if (job->self->fresh) {
        region_anywhere(region);
    } else {
        if (region != &candidate->region) region_copy(region, job->tables, &candidate->region);
        region_step(region, job->tables, mode->step, signals_acting(job->signals));
    }
}

static inline int tracker_observe(const Job *job, Region *region, int index) {
    const Mode *mode = &job->tables->modes.at[index];
    const SensorList sensors = mode->sensors;
    int failed;
    for (int at = 0; at < sensors.size; at++) {
        if (job->self->using != EVERYTHING || tracker_measure(job, region, &sensors.at[at]))
            continue;
        tracker_blame_sensor(job, region, index, &sensors.at[at]);
        return 0;
    }
    failed = region_cut_all(region, job->tables, mode->invariant);
    if (failed >= 0)
        tracker_blame(job, CAUSE_INVARIANT, index, failed, &mode->invariant.at[failed], region);
    return failed < 0;
}

static inline int tracker_keep_silent(const Job *job, Region *region, int index) {
    const Mode *mode = &job->tables->modes.at[index];
    const int failed = tracker_avoid_guards(job, region, mode);
    if (failed >= 0 && mode->transitions.at[failed].edges.size) {
        const Transition *transition = &mode->transitions.at[failed];
        tracker_blame(job, CAUSE_SILENCE, index, transition->number, &transition->guard.at[0],
                      region);
    }
    return failed < 0;
}

static void tracker_follow_events(const Job *job, int index, const Account *account, int credit) {
    const Mode *mode = &job->tables->modes.at[index];
    Region *anywhere = &job->scratch->region;
    Account after;
    region_anywhere(anywhere);
    if (events_stay(&job->self->events, account, mode, job->signals)) {
        tracker_occupy(job, index, 0);
        tracker_deposit(job, index, anywhere, account);
    }
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (!events_take(&job->self->events, job->tables, account, index, place, job->signals,
                         credit, &after))
            continue;
        tracker_occupy(job, HAS_SLICES(job->tables) ? transition->target : index, 0);
        tracker_deposit(job, transition->target, anywhere, &after);
        tracker_note_jump(job, transition);
    }
}

static void tracker_fire(const Job *job, const Region *region, int index,
                         const Transition *transition, const Account *after, int seen) {
    Region *inside = &job->scratch->firing;
    int failed;
    region_copy(inside, job->tables, region);
    failed = region_cut_all(inside, job->tables, transition->guard);
    if (failed >= 0) {
        if (seen && transition->edges.size)
            tracker_blame(job, CAUSE_GUARD, index, transition->number,
                          &transition->guard.at[failed], inside);
        return;
    }
    tracker_occupy(job, index, inside);
    if (transition->reset.size)
        region_step(inside, job->tables, transition->reset, &job->signals->now);
    tracker_deposit(job, transition->target, inside, after);
    tracker_note_jump(job, transition);
}

static inline void tracker_advance_sampled(const Job *job, Candidate *candidate,
                                           const Account *account) {
    const int index = candidate->mode;
    const Mode *mode = &job->tables->modes.at[index];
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
    if (events_stay(events, account, mode, job->signals) &&
        tracker_keep_silent(job, region, index)) {
        tracker_occupy(job, index, region);
        tracker_deposit(job, index, region, account);
    }
}

/* Leaves the states at this sample in the scratch region, and returns 0 if there are none. */
static int tracker_switch_between(const Job *job, const Candidate *candidate,
                                  const Transition *transition) {
    const Automaton *tables = job->tables;
    const Mode *source = &tables->modes.at[candidate->mode],
               *target = &tables->modes.at[transition->target];
    const Reading *acting = signals_acting(job->signals);
    Region *arrived = &job->scratch->region, *firing = &job->scratch->firing,
           *waiting = &job->scratch->waiting;
    int any = 0, alive = 1;
    const int compound = transition->number < 0 && transition->edges.size > 1;
    if (job->self->fresh || compound || !STATE_COUNT(tables)) {
        region_anywhere(arrived);
        return 1;
    }
    region_copy(waiting, tables, &candidate->region);
    for (int part = 0; part < tables->slices; part++) {
        if (any) region_step(arrived, tables, target->slice, acting);
        if (!alive) continue;
        region_copy(firing, tables, waiting);
        region_sweep(firing, tables, source, acting);
        if (region_cut_all(firing, tables, source->invariant) < 0 &&
            region_cut_all(firing, tables, transition->guard) < 0 &&
            (part == 0 || tracker_avoid_guards(job, firing, source) < 0)) {
            if (transition->reset.size) region_step(firing, tables, transition->reset, acting);
            region_sweep(firing, tables, target, acting);
            if (any)
                region_merge(arrived, tables, firing);
            else
                region_copy(arrived, tables, firing);
            any = 1;
        }
        region_step(waiting, tables, source->slice, acting);
        alive = region_cut_all(waiting, tables, source->invariant) < 0 &&
                tracker_avoid_guards(job, waiting, source) < 0;
    }
    return any;
}

static void tracker_advance_continuous(const Job *job, const Candidate *candidate,
                                       const Account *account) {
    const int index = candidate->mode;
    const Mode *mode = &job->tables->modes.at[index];
    const Events *events = &job->self->events;
    Region *region = &job->scratch->region;
    Account after;
    for (int place = 0; place < mode->transitions.size; place++) {
        const Transition *transition = &mode->transitions.at[place];
        if (!events_take(events, job->tables, account, index, place, job->signals, 1, &after))
            continue;
        if (!tracker_switch_between(job, candidate, transition)) {
            if (after.awaited == account->awaited && transition->edges.size &&
                transition->guard.size)
                tracker_blame(job, CAUSE_GUARD, index, transition->number, &transition->guard.at[0],
                              &candidate->region);
        } else if (tracker_observe(job, region, transition->target)) {
            tracker_occupy(job, transition->target, region);
            tracker_deposit(job, transition->target, region, &after);
            tracker_note_jump(job, transition);
        }
    }
    if (!events_stay(events, account, mode, job->signals)) return;
    tracker_predict(job, region, candidate, mode);
    if (tracker_observe(job, region, index) &&
        (job->self->fresh || tracker_keep_silent(job, region, index))) {
        tracker_occupy(job, index, region);
        tracker_deposit(job, index, region, account);
    }
}

static int tracker_attempt(const Job *job, int using, int credit) {
    Tracker *self = job->self;
    Candidates *candidates = CANDIDATES(self);
    self->using = using;
    SUCCESSORS(self)->count = self->occupied_count = self->resetting = 0;
    for (int at = 0; at < candidates->count; at++) {
        Candidate *candidate = &candidates->at[at];
        Account account = candidate->account;
        if (FD_SKEW > 0 && account.awaited >= 0) {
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

static void tracker_start_afresh(const Job *job) {
    Tracker *self = job->self;
    Region *region = &job->scratch->region;
    const int count = self->occupied_count;
    self->occupied_count = 0;
    for (int place = 0; place < count; place++) {
        const int index = self->occupied[place];
        const Mode *mode = &job->tables->modes.at[index];
        region_anywhere(region);
        for (int at = 0; at < mode->sensors.size; at++)
            tracker_measure(job, region, &mode->sensors.at[at]);
        for (int at = 0; at < mode->invariant.size; at++) {
            const Strip *strip = &mode->invariant.at[at];
            region_cut(region, job->tables, strip->terms, strip->low, strip->high);
        }
        tracker_occupy(job, index, region);
    }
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
                            : events_wrong_level(first->account.taken,
                                                 &job->tables->modes.at[first->mode], job->signals);
    self->evidence.cause = CAUSE_NONE;
    evidence_note(&self->evidence, by_edge ? CAUSE_EVENT : CAUSE_LEVEL, first->mode, subject, -1,
                  NO_EXTENT, 0.0);
}

static void tracker_deposit_any_mode(const Job *job) {
    const ModeList modes = job->tables->modes;
    const Account account = account_clear(job->signals->number);
    region_anywhere(&job->scratch->region);
    for (int lenient = 0; !job->self->occupied_count; lenient = 1) {
        for (int index = 0; index < modes.size; index++) {
            if (!lenient && events_wrong_level(account.taken, &modes.at[index], job->signals) >= 0)
                continue;
            tracker_occupy(job, index, 0);
            tracker_deposit(job, index, &job->scratch->region, &account);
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
    return conflict;
}

static inline int tracker_advance(const Job *job, int with_sets, int tolerant) {
    Tracker *self = job->self;
    int conflict = 0;
    events_note(&self->events, job->tables, job->signals);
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
